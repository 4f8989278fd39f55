// What Node lacks for a process's resources: setrlimit(2) and malloc_trim(3).
#include <malloc.h>
#include <sys/resource.h>

#include <cerrno>

#include "exports.h"

namespace logweir {
namespace {

void SetOpenFileLimit(const Napi::CallbackInfo& info) {
  const rlim_t count = info[0].As<Napi::Number>().Uint32Value();
  const rlimit limit{count, count};
  if (setrlimit(RLIMIT_NOFILE, &limit) != 0) ThrowErrno(info.Env(), "setrlimit", errno);
}

void ReturnFreeMemory(const Napi::CallbackInfo&) {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["setOpenFileLimit"] = Napi::Function::New<SetOpenFileLimit>(env);
  exports["returnFreeMemory"] = Napi::Function::New<ReturnFreeMemory>(env);
});

}  // namespace
}  // namespace logweir
