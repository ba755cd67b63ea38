"""Several hosts on one machine: network namespaces around a bridge, which is in one more. No route leads out."""

import contextlib
import os
import subprocess

from tests.processes import in_private_network, started

HEAD_ADDRESS = "10.213.0.1"
# Should the test be killed, the namespaces go by themselves.
_HOLD = ["sh", "-c", "ip link set lo up && echo ready && exec sleep 900"]


class Host:
    """A namespace, which lives as long as the process that holds it."""

    def __init__(self, stack, unshare):
        holder = stack.enter_context(started([*unshare, *_HOLD], stdout=subprocess.PIPE))
        assert holder.stdout.readline() == "ready\n"
        self.pid = holder.pid
        assert os.readlink(f"/proc/{self.pid}/ns/net") != os.readlink("/proc/self/ns/net")
        self.prefix = ["nsenter", f"--target={self.pid}", "--user", "--net", "--preserve-credentials"]

    def ip(self, *commands):
        subprocess.run([*self.prefix, "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


class Network:
    """A head, which has the bridge, and the nodes that are added to it."""

    def __init__(self, stack):
        self._stack, self.nodes = stack, []
        self.head = Host(stack, in_private_network())
        self.head.ip(
            "link add name switch type bridge", f"address add {HEAD_ADDRESS}/24 dev switch", "link set switch up"
        )

    def add_node(self):
        node = Host(self._stack, [*self.head.prefix, "unshare", "--net"])
        self.nodes.append(node)
        self.head.ip(
            f"link add port{node.pid} type veth peer name eth0 netns {node.pid}", f"link set port{node.pid} up"
        )
        node.ip(f"address add {HEAD_ADDRESS}{len(self.nodes)}/24 dev eth0", "link set eth0 up")
        self.reconnect(node)
        return node

    def cut_off(self, node):
        """Its link stays up and its packets vanish, so neither side is told."""
        self.head.ip(f"link set port{node.pid} nomaster")

    def reconnect(self, node):
        self.head.ip(f"link set port{node.pid} master switch")


@contextlib.contextmanager
def private_network():
    with contextlib.ExitStack() as stack:
        yield Network(stack)
