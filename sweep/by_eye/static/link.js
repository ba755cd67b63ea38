// The link to the server, which holds the one state that all tabs show.
// An action stays in the outbox, and in the browser's storage, until the server has confirmed it.
const tab = Math.random().toString(36).slice(2)
const path = location.pathname.replace(/\/$/, "")
const storagePrefix = `sweep prepare ${path.slice(-8)} `
const parts = {state: null, image: {}, phases: {}, marks: {}}
let socket, outbox = [], count = 0, hasLostLink = false

const isConfirmed = (action, done) => action.number <= (done?.[action.tab] ?? 0)

function withStorage(use) {
    try {
        return use(localStorage)
    } catch {
        // A frame may have none. The outbox is then lost only if the tab closes while the link is down.
    }
}

function storedOutboxes(storage) {
    const keys = Object.keys(storage).filter(key => key.startsWith(storagePrefix))
    return keys.map(key => [key, JSON.parse(storage.getItem(key))])
}

function send(kind, value, more) {
    const action = {tab, number: ++count, kind, value, ...more}
    outbox.push(action)
    withStorage(storage => storage.setItem(storagePrefix + tab, JSON.stringify(outbox)))
    if (socket.readyState == WebSocket.OPEN) socket.send(JSON.stringify(action))
    show()
    return action
}

function forgetConfirmed() {
    const {done} = parts.state
    outbox = outbox.filter(action => !isConfirmed(action, done))
    withStorage(storage => {
        for (const [key, actions] of storedOutboxes(storage))
            if (actions.every(action => isConfirmed(action, done))) storage.removeItem(key)
    })
}

function connect() {
    const askForNext = () => socket.send(JSON.stringify({kind: "next"}))
    socket = new WebSocket(`${location.protocol.replace("http", "ws")}//${location.host}${path}/ws`)
    socket.onopen = () => {
        // Also those of tabs that were closed too soon. The server skips what it has done.
        const stored = withStorage(storedOutboxes)?.flatMap(([, actions]) => actions) ?? []
        for (const action of [...stored, ...outbox]) socket.send(JSON.stringify(action))
        askForNext()
    }
    socket.onmessage = event => {
        Object.assign(parts, JSON.parse(event.data))
        hasLostLink = false
        askForNext()
        forgetConfirmed()
        show()
    }
    socket.onclose = () => {
        hasLostLink = true
        show()
        setTimeout(connect, 2000)
    }
}
