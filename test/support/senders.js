/** The start of a Python script that has `send(bytes)` for the unix socket named by its first argument. */
export const PYTHON_SENDER = `import os, socket, sys
peer = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
peer.connect(sys.argv[1])
send = peer.send
`;
