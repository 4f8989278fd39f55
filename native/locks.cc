// flock(2): the kernel releases it when its holder dies, so no lock is ever stale.
#include <sys/file.h>

#include <cerrno>

#include "exports.h"

namespace logweir {
namespace {

Napi::Value TryLock(const Napi::CallbackInfo& info) {
  const bool locked = flock(info[0].As<Napi::Number>().Int32Value(), LOCK_EX | LOCK_NB) == 0;
  if (!locked && errno != EWOULDBLOCK) ThrowErrno(info.Env(), "flock", errno);
  return Napi::Boolean::New(info.Env(), locked);
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["tryLock"] = Napi::Function::New<TryLock>(env);
});

}  // namespace
}  // namespace logweir
