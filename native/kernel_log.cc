// The console's log level, for which Node has no call.
#include <sys/klog.h>

#include <cerrno>

#include "exports.h"

namespace logweir {
namespace {

void SetConsoleLogLevel(const Napi::CallbackInfo& info) {
  constexpr int kConsoleLevelAction = 8;
  if (klogctl(kConsoleLevelAction, nullptr, info[0].As<Napi::Number>()) != 0) ThrowErrno(info.Env(), "syslog", errno);
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["setConsoleLogLevel"] = Napi::Function::New<SetConsoleLogLevel>(env);
});

}  // namespace
}  // namespace logweir
