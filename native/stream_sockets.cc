// The blocking calls of a listener on a unix stream socket; src/system/stream-sockets.ts describes them.
#include <sys/stat.h>
#include <unistd.h>

#include "blocking_call.h"
#include "unix_socket.h"

namespace logweir {
namespace {

const BlockingCall kBind("bindStreamSocket", [](Call& call) -> int64_t {
  const char* path = call.Text(0);
  struct stat found = {};
  const bool exists = lstat(path, &found) == 0 && S_ISSOCK(found.st_mode);
  if (exists && (call.Number(0) == 1 || ProbeUnix(path) == 0) && unlink(path) != 0) return -1;
  Fd fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  return fd && WithUnixAddress(bind, fd.get(), path) == 0 ? fd.Release() : -1;
});

const BlockingCall kSetPermissions("setPermissions", [](Call& call) -> int64_t {
  const bool keeps_owner = call.Int(1) == -1 && call.Int(2) == -1;
  if (!keeps_owner && chown(call.Text(0), call.Int(1), call.Int(2)) != 0) return -1;
  return chmod(call.Text(0), call.Int(0));
});

}  // namespace
}  // namespace logweir
