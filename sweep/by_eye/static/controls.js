// The controls and the messages. They show the server's state, but never overwrite what it has yet to hear of.
const TYPING_MILLISECONDS = 500
let typing = null

// What is being typed goes after a pause, and before any other action.
function draft(field, kind, read) {
    if (typing?.field != field) sendDraft()
    clearTimeout(typing?.timer)
    typing = {field, kind, read, timer: setTimeout(sendDraft, TYPING_MILLISECONDS)}
    show()
}

function sendDraft() {
    if (!typing) return
    const {kind, timer} = typing, value = typing.read()
    clearTimeout(timer)
    typing = null
    if (value != null) send(kind, value)
}

function act(kind, value, more) {
    sendDraft()
    return send(kind, value, more)
}

const shownWay = () => outbox.findLast(action => action.kind == "way")?.value ?? parts.state.way
const element = (name, properties) => Object.assign(document.createElement(name), properties)

function offer(select, options) {
    if (select.options.length != options.length)
        select.replaceChildren(...options.map(([value, text]) => new Option(text, value)))
}

function press(group, value) {
    for (const button of $(group).children) button.setAttribute("aria-pressed", button.value == value)
}

function makeControls({images, dyes, brushes, depth, side, ways}) {
    offer($("#picked"), [...images.entries()])
    offer($("#dye"), dyes.map(dye => [dye, dye]))
    offer($("#classes"), brushes.slice(1).map((_, at) => [at + 2, at + 2]))
    for (const [at, colour] of brushes.entries()) {
        const name = element("input", {autocomplete: "off"}), label = element("label")
        name.oninput = () => draft(name, "name", () => [at, name.value])
        label.append(element("span"), name)
        $("#names").append(label)
        $("#brushes").append(element("button", {value: at + 1, style: `--brush: ${colour}`}))
    }
    $("#brushes").append(element("button", {value: 0, textContent: "Eraser"}))
    for (const button of $("#ways").children) button.hidden = !ways.includes(button.value)
    for (const id of ["#plane", "#first", "#last"]) $(id).max = depth - 1
    Object.assign($("#width"), {max: Math.max(30, Math.round(side / 12)), value: Math.max(3, Math.round(side / 150))})
    canvas.style.setProperty("--halo", `${side / 700}px`)
    $("#slicing").hidden = $("#slices").hidden = depth == 1
    $("#images").hidden = images.length == 1
    document.title = `${images[0]}: sweep prepare`
    $("main").inert = false
}

function fillControls(state) {
    const widths = [...new Set([0, 3, 5, state.median ?? 0])]
    offer($("#median"), widths.map(width => [width, width ? `median of ${width}` : "no"]))
    const [[picked, plane], [first, last]] = [state.view, state.slices], {dye, classes, bar, pixel} = state
    for (const [id, value] of Object.entries({picked, plane, dye, classes, bar, pixel, median: state.median ?? 0}))
        if ($(`#${id}`).value !== String(value)) $(`#${id}`).value = value
    if (!$("#slices").contains(document.activeElement)) [$("#first").value, $("#last").value] = [first, last]
    for (const [at, name] of state.names.entries()) $("#names").children[at].lastChild.value = name
    $("#flatten").checked = state.flatten
}

function showControls(state) {
    const way = shownWay(), isLearning = way == "strokes", canPaint = way != "labels" && state.view[0] == 0
    if (!isLearning && brush > 2) brush = 2
    if (!canPaint && purpose == "paint") purpose = "move"
    for (const each of document.querySelectorAll("[data-ways]")) each.hidden = !each.dataset.ways.includes(way)
    for (const [at, colour] of state.brushes.entries()) {
        const label = $("#names").children[at], button = $("#brushes").children[at]
        label.hidden = !isLearning && at >= state.classes
        const grey = at == 0 ? "Darkest" : at == state.classes - 1 ? "Brightest" : `Class ${at + 1}`
        label.firstChild.textContent = isLearning ? `Brush ${at + 1}` : grey
        label.style.setProperty("--colour", isLearning ? colour : parts.phases.colours?.[at] ?? "")
        button.hidden = !isLearning && at > 1
        const text = isLearning ? at ? `${at + 1}` : "Brush 1" : at ? "Solid" : "Pore"
        if (button.textContent != text) button.textContent = text
    }
    const heading = isLearning ? "Paint examples of each phase" : "Paint over what is wrong"
    $("#painting h2").textContent = canPaint ? heading : "Only the first image can be painted"
    $("#painting output").value = $("#width").value
    $("#slicing output").value = parts.image.view?.[1] ?? ""
    $("#purposes [value=paint]").disabled = !canPaint
    $("#undo").disabled = !state.strokes && !outbox.some(action => action.kind == "paint")
    $("#undo").title = state.strokes == 1 ? "1 stroke" : `${state.strokes} strokes`
    $("#pixel").placeholder = state.stated ? `${state.stated} um` : "such as 2.5 um"
    for (const id of ["bar", "pixel"]) $(`#${id}`).setAttribute("aria-invalid", state.wrongField == id)
    press("#ways", way)
    press("#purposes", purpose)
    press("#brushes", purpose == "paint" ? brush : null)
}

function showFigures({state, phases}) {
    const isCurrent = isOfPicture(phases), [, plane] = phases.view ?? []
    const whose = state.depth > 1 ? ` of slice ${plane}` : ""
    const isCutOff = isCurrent && (plane < phases.kept[0][0] || plane >= phases.kept[0][1])
    $(".shares").textContent = isCurrent && phases.porosity != null
        ? `Porosity${whose}: ${phases.isRough ? "about " : ""}${phases.porosity.toFixed(4)}`
        : isCutOff ? `Slice ${plane} is cropped off` : state.isBusy ? "Finding the pores…" : "No pores yet"
    $(".key").replaceChildren(...(isCurrent ? phases.key : []).map(([name, colour, share]) =>
        element("span", {textContent: `${name} ${share.toFixed(4)}`, style: `--colour: ${colour}`})))
    const sides = phases.kept?.map(([start, stop]) => stop - start).reverse().slice(0, state.depth > 1 ? 3 : 2)
    $("#kept").textContent = sides ? `${sides.join(" × ")} pixels kept` : ""
    $("#study").textContent = state.study
    if (!state.isBusy) $("#keys").textContent = state.wrongField ? "" : phases.keys?.trim() ?? ""
}

function showStatus(isWaiting) {
    const isSaving = outbox.some(action => action.kind == "save")
    let status = parts.state?.status
    if (hasLostLink) status = {text: "No link to sweep prepare. What you do is kept, and sent once it is back.", tone: "wrong"}
    else if (isWaiting) status = {text: isSaving ? "Saving…" : "", tone: "plain"}
    $(".status").textContent = status.text.replace(/^[a-z]+\b(?![.\w-]*\.\w)/, word => word[0].toUpperCase() + word.slice(1))
    $(".status").dataset.tone = status.tone
    $("#replace").classList.toggle("offered", Boolean(status.offers_replacing))
    const isBusy = isWaiting || !parts.state || parts.state.isBusy
    $("#progress").textContent = isBusy && !hasLostLink ? "Working…" : ""
    document.body.setAttribute("aria-busy", isBusy)
}

function show() {
    const isWaiting = outbox.length > 0 || typing != null, {state} = parts
    showStatus(isWaiting)
    if (!state) return
    if ($("main").inert) makeControls(state)
    if (!isWaiting) fillControls(state)
    showControls(state)
    showThresholds(!isWaiting)
    showFigures(parts)
    showPicture()
    showDrags()
}

function onChoice(group, choose) {
    $(group).onclick = ({target}) => {
        if (target.parentElement != $(group)) return
        choose(target.value)
        show()
    }
}

onChoice("#purposes", value => purpose = value)
onChoice("#brushes", value => [brush, purpose] = [Number(value), "paint"])
onChoice("#ways", way => {
    purpose = way == "strokes" ? "paint" : "move"
    act("way", way)
})
$("#picked").onchange = ({target}) => act("image", Number(target.value))
$("#plane").oninput = ({target}) => act("plane", target.valueAsNumber)
$("#dye").onchange = ({target}) => act("dye", target.value)
$("#flatten").onchange = ({target}) => act("flatten", target.checked)
for (const id of ["classes", "median"]) $(`#${id}`).onchange = ({target}) => act(id, Number(target.value))
for (const id of ["bar", "pixel"]) $(`#${id}`).oninput = ({target}) => draft(target, id, () => target.value)
for (const id of ["undo", "uncrop"]) $(`#${id}`).onclick = () => act(id)
$("#slices").oninput = ({target}) => draft(target, "slices", () =>
    [$("#first").value || 0, $("#last").value || parts.state.depth - 1].map(Math.round))
$("#width").oninput = show
for (const id of ["save", "replace"])
    $(`#${id}`).onclick = () => parts.state && act("save", id == "replace", {seen: parts.state.revision})
addEventListener("change", sendDraft)
addEventListener("pagehide", sendDraft)
addEventListener("focusout", () => setTimeout(() => parts.state && show()))
connect()
