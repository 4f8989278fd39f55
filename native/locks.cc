// flock(2): the kernel releases it when its holder dies, so no lock is ever stale.
#include <sys/file.h>

#include <cerrno>

#include "blocking_call.h"
#include "exports.h"

namespace logweir {
namespace {

// Gives 1 if the lock is ours now, and 0 if it is another's.
int64_t TryLock(int fd) noexcept {
  if (flock(fd, LOCK_EX | LOCK_NB) == 0) return 1;
  return errno == EWOULDBLOCK ? 0 : -1;
}

Napi::Value TryLockDevice(const Napi::CallbackInfo& info) {
  const int64_t result = TryLock(IntOf(info[0]));
  if (result < 0) ThrowErrno(info.Env(), "flock", errno);
  return Napi::Boolean::New(info.Env(), result == 1);
}

// On a network file system, asking for a file's lock can hang.
const BlockingCall kTryLockFile("flock", [](Call& call) { return TryLock(call.Int(0)); });

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["tryLock"] = Napi::Function::New<TryLockDevice>(env);
});

}  // namespace
}  // namespace logweir
