// Draws the picture and what lies over it, and zooms it. Its coordinates are stored pixels, with y downward.
const $ = selector => document.querySelector(selector)
const canvas = $("#canvas"), stage = $("#stage")
const MOST_ZOOM = 32
let zoom = 1

function setAttributes(element, attributes) {
    for (const [name, value] of Object.entries(attributes))
        if (element.getAttribute(name) != String(value)) element.setAttribute(name, value)
    return element
}

const shape = (name, attributes) => setAttributes(document.createElementNS(canvas.namespaceURI, name), attributes)
// Nothing is ever laid over another image or slice than its own.
const isOfPicture = layer => layer.view != null && String(layer.view) == String(parts.image.view)

function showPicture() {
    const {image, phases, state} = parts
    if (!image.size) return
    const [width, height] = image.size
    setAttributes(canvas, {viewBox: `0 0 ${width} ${height}`})
    $("#room").style.setProperty("--aspect", width / height)
    for (const name of ["image", "phases", "marks"]) {
        const layer = parts[name], isShown = layer.placed && isOfPicture(layer)
        $(`#${name}`).style.display = isShown ? "" : "none"
        if (isShown) setAttributes($(`#${name}`), {...layer.placed, preserveAspectRatio: "none"})
    }
    $("#phases").style.opacity = $("#opacity").value
    $("#marks").style.opacity = Math.sqrt($("#opacity").value)
    let box = "", cut = ""
    if (phases.kept && phases.view[0] == image.view[0]) {
        const [[first, end], [top, bottom], [left, right]] = phases.kept
        if (first <= image.view[1] && image.view[1] < end) box = `M${left} ${top}H${right}V${bottom}H${left}Z`
        cut = `M0 0H${width}V${height}H0Z${box}`
    }
    setAttributes($("#box"), {d: box})
    setAttributes($("#cut"), {d: cut})
    setAttributes($("#line"), {points: state.line.join(" ")})
}

function zoomTo(wanted, clientX, clientY) {
    const before = canvas.getBoundingClientRect(), room = stage.getBoundingClientRect()
    const [x, y] = [clientX ?? room.left + room.width / 2, clientY ?? room.top + room.height / 2]
    zoom = Math.min(Math.max(wanted, 1), MOST_ZOOM)
    canvas.style.setProperty("--zoom", zoom)
    const after = canvas.getBoundingClientRect(), growth = after.width / before.width
    stage.scrollBy(after.left + (x - before.left) * growth - x, after.top + (y - before.top) * growth - y)
}

stage.addEventListener("wheel", event => {
    // Where the page itself scrolls, the wheel is left to it.
    if (!event.ctrlKey && document.documentElement.scrollHeight > innerHeight + 1) return
    event.preventDefault()
    zoomTo(zoom * Math.exp(-Math.sign(event.deltaY) * Math.min(Math.abs(event.deltaY) / 400, 0.3)), event.clientX, event.clientY)
}, {passive: false})
$("#zoom-in").onclick = () => zoomTo(zoom * 1.5)
$("#zoom-out").onclick = () => zoomTo(zoom / 1.5)
$("#fit").onclick = () => zoomTo(1)
$("#opacity").oninput = showPicture
