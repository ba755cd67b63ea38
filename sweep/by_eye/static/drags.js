// Records drags, however slowly they begin, and keeps each in sight until the server has drawn it.
let purpose = "move", brush = 1, drag = null, unconfirmed = []

function outline({kind, value: points, mark, width}) {
    const [[x0, y0]] = points, [x, y] = points.at(-1)
    if (kind == "crop") points = [[x0, y0], [x, y0], [x, y], [x0, y], [x0, y0]]
    const stroke = {class: "stroke", stroke: parts.state.brushes[mark - 1] ?? "#fff", "stroke-width": width}
    return shape("polyline", {points: [points[0], ...points].join(" "), ...kind == "paint" ? stroke : {class: "guide"}})
}

function showDrags() {
    unconfirmed = unconfirmed.filter(each => !isConfirmed(each, (each.kind == "paint" ? parts.marks : parts.state).done))
    const here = unconfirmed.filter(each => isOfPicture({view: [each.image, each.plane]}))
    $("#unconfirmed").replaceChildren(...here.map(outline))
    canvas.classList.toggle("drawing", purpose != "move")
}

function follow(event) {
    const place = new DOMPoint(event.clientX, event.clientY).matrixTransform(canvas.getScreenCTM().inverse())
    const point = [place.x, place.y].map(each => Math.round(100 * each) / 100)
    drag.value = drag.kind == "paint" ? [...drag.value, point] : [drag.value[0] ?? point, point]
    $("#pencil").replaceChildren(outline(drag))
}

function endDrag() {
    drag = null
    $("#pencil").replaceChildren()
}

canvas.onpointerdown = event => {
    if (!event.isPrimary || event.button != 0 || !parts.image.view) return
    // A finger that draws nothing is left to the browser, which scrolls.
    if (purpose == "move" && event.pointerType == "touch") return
    canvas.setPointerCapture(event.pointerId)
    const [image, plane] = parts.image.view
    drag = {kind: purpose, value: [], image, plane, way: shownWay(), mark: brush, width: $("#width").valueAsNumber}
    if (purpose != "move") follow(event)
}
canvas.onpointermove = event => {
    if (!drag || !event.isPrimary) return
    if (drag.kind == "move") stage.scrollBy(-event.movementX, -event.movementY)
    else follow(event)
}
canvas.onpointerup = event => {
    if (!drag || !event.isPrimary) return
    if (drag.kind != "move") {
        follow(event)
        unconfirmed.push(act(drag.kind, drag.value, drag))
        showDrags()
    }
    endDrag()
}
canvas.onpointercancel = endDrag
// A finger that rests before it draws would open a menu.
canvas.oncontextmenu = () => purpose == "move"
