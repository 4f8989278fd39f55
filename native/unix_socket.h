// The steps on unix datagram sockets that both JavaScript's thread and the call threads take.
// Each returns -1 with errno set if it fails.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include <cerrno>
#include <cstddef>
#include <string_view>

#include "fd.h"

namespace logweir {

inline constexpr size_t kMaxSocketPathBytes = sizeof(sockaddr_un::sun_path) - 1;

// Calls bind, connect or the like with the address of a path, or of "@name" in the abstract namespace.
template <typename SystemCall>
int WithUnixAddress(SystemCall call, int fd, std::string_view path) {
  if (path.empty() || path.find('\0') != path.npos || path.size() > kMaxSocketPathBytes) {
    errno = path.size() > kMaxSocketPathBytes ? ENAMETOOLONG : EINVAL;
    return -1;
  }
  sockaddr_un address{};
  address.sun_family = AF_UNIX;
  path.copy(address.sun_path, path.size());
  if (path[0] == '@') address.sun_path[0] = '\0';
  return call(fd, reinterpret_cast<const sockaddr*>(&address), offsetof(sockaddr_un, sun_path) + path.size());
}

// Returns the descriptor.
inline int BindUnix(std::string_view path) {
  Fd fd(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  const int on = 1;
  // The options come before the bind, because the kernel attaches both when a datagram is sent.
  const bool bound = fd && setsockopt(fd.get(), SOL_SOCKET, SO_PASSCRED, &on, sizeof on) == 0 &&
                     setsockopt(fd.get(), SOL_SOCKET, SO_TIMESTAMP, &on, sizeof on) == 0 &&
                     WithUnixAddress(bind, fd.get(), path) == 0;
  return bound ? fd.Release() : -1;
}

// Returns 1 if some process has the socket open, and 0 if the file was only left behind.
inline int ProbeUnix(std::string_view path) {
  const Fd fd(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (!fd) return -1;
  // EPROTOTYPE comes from a live stream socket, and EPERM from a live one that is connected elsewhere.
  if (WithUnixAddress(connect, fd.get(), path) == 0 || errno == EPROTOTYPE || errno == EPERM) return 1;
  return errno == ECONNREFUSED ? 0 : -1;
}

}  // namespace logweir
