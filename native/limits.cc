// setrlimit(2), which Node lacks.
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

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["setOpenFileLimit"] = Napi::Function::New<SetOpenFileLimit>(env);
});

}  // namespace
}  // namespace logweir
