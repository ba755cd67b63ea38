// Records drags in the browser. Bokeh's own tools drop one that begins slowly, and the server would switch them too late.
// It runs when a purpose is chosen, and is no module, as a module would load only after the first drag had begun.
const purpose = cb_obj.tags[cb_obj.active]
const view = cb_context.index.get_one(plot), surface = view.canvas_view.events_el
plot.toolbar.active_drag = purpose == "move" ? pan : null
surface.style.touchAction = "none"
let points = []

function follow(event) {
    const {left, top} = surface.getBoundingClientRect(), {x_scale, y_scale} = view.frame
    const [x, y] = [x_scale.invert(event.clientX - left), y_scale.invert(event.clientY - top)]
    points = purpose == "paint" ? [...points, [x, y]] : [points[0] ?? [x, y], [x, y]]
    const [x0, y0] = points[0]
    const outline = purpose == "crop" ? [[x0, y0], [x, y0], [x, y], [x0, y], [x0, y0]] : points
    pencil.data = {xs: [outline.map(([x]) => x)], ys: [outline.map(([, y]) => y)]}
}

function forget() {
    points = []
    pencil.data = {xs: [], ys: []}
}

const isDragging = event => event.isPrimary && points.length > 0
surface.onpointerdown = event => {
    if (purpose != "move" && event.isPrimary && event.button == 0) follow(event)
}
surface.onpointermove = event => {
    if (isDragging(event)) follow(event)
}
surface.onpointerup = event => {
    if (!isDragging(event)) return
    follow(event)
    // Only this side writes here, so no answer of the server can wipe a drag. The count makes a repeat a change.
    finished.tags = [(finished.tags[0] ?? 0) + 1, purpose, points]
    forget()
}
surface.onpointercancel = forget
