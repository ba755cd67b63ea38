// The sliders of the thresholds, under a histogram of the part that is kept.
let thresholds = []

function makeSliders(count) {
    $("#thresholds").replaceChildren(...Array.from({length: count}, (_, at) => {
        const row = Object.assign(document.createElement("div"), {className: `threshold-${at + 1}`})
        row.innerHTML = '<input type="range"><input type="number" step="any">'
        const [slider, box] = row.children
        const moveTo = value => {
            thresholds[at] = value
            return thresholds.slice(0, $("#thresholds").children.length)
        }
        slider.oninput = () => act("thresholds", moveTo(box.value = slider.valueAsNumber))
        // An empty box is no choice, and shows the threshold in use again once it is left.
        box.oninput = () => draft(box, "thresholds", () => box.value == "" ? null : moveTo(box.valueAsNumber))
        return row
    }))
}

function showHistogram({low, high, counts}, colours) {
    const most = Math.max(...counts, 1), place = value => (value - low) / (high - low)
    const bars = counts.map((count, at) => {
        // By the root, a small class is seen beside a large one.
        const height = Math.sqrt(count / most), x = at / counts.length
        const kind = thresholds.filter(each => place(each) <= x + 0.5 / counts.length).length
        const fill = colours?.[kind] ?? "#8996a1"
        return shape("rect", {x, y: 1 - height, width: 1 / counts.length, height, fill, "shape-rendering": "crispEdges"})
    })
    const lines = thresholds.map(each => shape("line", {x1: place(each), x2: place(each), y1: 0, y2: 1}))
    $("#histogram").replaceChildren(...bars, ...lines)
}

function showThresholds(mayFill) {
    const {state, phases} = parts, isDye = state.way == "dye", count = isDye ? 1 : state.classes - 1
    if ($("#thresholds").children.length != count) makeSliders(count)
    if (mayFill) thresholds = [...state.chosen.length == count ? state.chosen : phases.thresholds ?? []]
    if (phases.histogram) showHistogram(phases.histogram, phases.colours)
    for (const [at, row] of [...$("#thresholds").children].entries()) {
        const [slider, box] = row.children, name = isDye ? "Least strength of the dye" : `Threshold ${at + 1}`
        const {low, high, step} = phases.histogram ?? {low: 0, high: 100, step: 1}
        setAttributes(slider, {min: low, max: high, step, "aria-label": name})
        setAttributes(box, {"aria-label": `${name}, as a number`})
        slider.disabled = box.disabled = !isDye && thresholds.length < count
        if (!mayFill) continue
        slider.value = thresholds[at] ?? low
        if (box != document.activeElement || box.value != "" && box.valueAsNumber != thresholds[at])
            box.value = thresholds[at] ?? ""
    }
    $("#meaning").textContent = isDye
        ? `Pore is where the ${state.dye} is at least this strong. Move left for more pore.`
        : "How common each grey is, from dark to bright. The sliders part the classes."
    $("#guess").disabled = !state.chosen.length
}

$("#guess").onclick = () => act("thresholds", [])
