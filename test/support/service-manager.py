"""Stands in for systemd, which cannot run without control of the machine's cgroups.

As `boot` it is pid 1 of a private host. It runs the real journald, holds syslog.socket, and starts services as their
unit files say. As `systemctl` it takes commands; those that only change files go to the real systemctl.
"""
import json
import os
import select
import shlex
import signal
import socket
import subprocess
import sys
import syslog

CONTROL = "/run/service-manager"
NOTIFY = "/run/systemd/notify"
FORWARDED = "/run/systemd/journal/syslog"


def bound(path, kind):
    if os.path.exists(path):
        os.unlink(path)
    one = socket.socket(socket.AF_UNIX, kind)
    one.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
    one.bind(path)
    return one


def find_unit(name):
    """The true name, and the settings. An alias is a link."""
    name = name if "." in name else name + ".service"
    paths = [f"{folder}/systemd/system/{name}" for folder in ("/etc", "/lib")]
    path = next((os.path.realpath(path) for path in paths if os.path.exists(path)), None)
    if path is None:
        return name, {}
    return os.path.basename(path), dict(line.strip().split("=", 1) for line in open(path) if "=" in line)


class Manager:
    def __init__(self):
        self.running = {}
        self.notices = None
        self.forwarded = bound(FORWARDED, socket.SOCK_DGRAM)

    def start(self, name, unit):
        if name in self.running:
            return
        for other in list(self.running):
            if other in unit.get("Conflicts", "") or name in find_unit(other)[1].get("Conflicts", ""):
                self.stop(other, {})
        self.forwarded = self.forwarded or bound(FORWARDED, socket.SOCK_DGRAM)
        notices = self.notices = bound(NOTIFY, socket.SOCK_DGRAM)
        command = ["sh", "-c", 'LISTEN_PID=$$ exec "$@" 3<&0 </dev/null', "sh", *shlex.split(unit["ExecStart"])]
        env = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "LISTEN_FDS": "1", "NOTIFY_SOCKET": NOTIFY}
        process = subprocess.Popen(command, stdin=self.forwarded, env=env, cwd="/")
        while not (select.select([notices], [], [], 0.1)[0] and b"READY=1" in notices.recv(4096)):
            if process.poll() is not None:
                raise RuntimeError(f"{name} exited with {process.returncode}")
        self.running[name] = process

    def stop(self, name, _unit):
        if name == "syslog.socket":
            for service in list(self.running):
                self.stop(service, {})
            self.forwarded = None
        elif name in self.running:
            process = self.running.pop(name)
            process.terminate()
            syslog.syslog(syslog.LOG_DAEMON | syslog.LOG_INFO, f"Stopped {name}, status {process.wait()}")

    def restart(self, name, unit):
        self.stop(name, unit)
        self.start(name, unit)

    def reload(self, _name, unit):
        subprocess.run(shlex.split(unit["ExecReload"]), check=True, stdout=subprocess.DEVNULL)

    def kill(self, name, _unit):
        self.running[name].send_signal(signal.SIGHUP)

    def is_active(self, name, _unit):
        if self.running[name].poll() is not None:
            raise RuntimeError(f"{name} has exited")

    def serve(self, control):
        while True:
            activates = self.forwarded and not self.running and find_unit("syslog")[1]
            if control not in select.select([control, self.forwarded] if activates else [control], [], [])[0]:
                self.start(*find_unit("syslog"))
                continue
            with control.accept()[0] as client:
                verb, *names = json.loads(client.recv(4096))
                try:
                    for name in names:
                        getattr(self, verb.replace("-", "_"))(*find_unit(name))
                except Exception as error:
                    client.send(f"{verb} failed: {error!r}".encode())


def boot():
    manager = Manager()
    subprocess.Popen(["/lib/systemd/systemd-journald"], env={"SYSTEMD_LOG_TARGET": "null"})
    control = bound(CONTROL, socket.SOCK_STREAM)
    control.listen()
    manager.serve(control)


def systemctl(*args):
    verb, *names = [arg for arg in args if not arg.startswith("-") and arg != "HUP"]
    if verb not in ("start", "stop", "restart", "reload", "kill", "is-active", "daemon-reload"):
        status = subprocess.call(["/bin/systemctl", *(arg for arg in args if arg != "--now")])
        if status != 0 or "--now" not in args:
            sys.exit(status)
        verb = "start" if verb == "enable" else "stop"
    with socket.socket(socket.AF_UNIX) as manager:
        manager.connect(CONTROL)
        manager.send(json.dumps([verb, *names]).encode())
        sys.exit(manager.recv(4096).decode() or 0)


{"boot": boot, "systemctl": systemctl}[sys.argv[1]](*sys.argv[2:])
