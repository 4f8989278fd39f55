#include "exports.h"

#include <string>
#include <system_error>

namespace logweir {
namespace {
constinit const Exports* first = nullptr;
}

Exports::Exports(Define define) noexcept : define_(define), next_(first) { first = this; }

Napi::Object Exports::DefineAll(Napi::Env env, Napi::Object exports) {
  for (const Exports* part = first; part != nullptr; part = part->next_) part->define_(env, exports);
  return exports;
}

void ThrowErrno(Napi::Env env, const char* syscall, int error) {
  auto thrown = Napi::Error::New(env, std::string(syscall) + ": " + std::generic_category().message(error));
  thrown.Set("errno", Napi::Number::New(env, -error));
  thrown.Set("syscall", syscall);
  // The C library has no portable table of errno names; Node's is handed over when the addon is loaded.
  if (const auto* name_of = env.GetInstanceData<Napi::FunctionReference>()) {
    thrown.Set("code", name_of->Call({Napi::Number::New(env, -error)}));
  }
  throw thrown;
}

namespace {

void UseErrorNames(const Napi::CallbackInfo& info) {
  if (!info[0].IsFunction()) throw Napi::TypeError::New(info.Env(), "useErrorNames takes a function");
  if (info.Env().GetInstanceData<Napi::FunctionReference>() != nullptr) return;
  info.Env().SetInstanceData(new Napi::FunctionReference(Napi::Persistent(info[0].As<Napi::Function>())));
}

Napi::Object Initialize(Napi::Env env, Napi::Object exports) {
  exports["useErrorNames"] = Napi::Function::New<UseErrorNames>(env);
  return Exports::DefineAll(env, exports);
}

}  // namespace

NODE_API_MODULE(logweir, Initialize)

}  // namespace logweir
