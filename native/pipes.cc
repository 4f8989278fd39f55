// Real pipes for child processes. Node gives its children sockets, on which a script cannot open /dev/stdin.
#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cerrno>

#include "exports.h"
#include "fd.h"

namespace logweir {
namespace {

// Returns [reading end, writing end]. The argument is the index of the end that must not block.
Napi::Value CreatePipe(const Napi::CallbackInfo& info) {
  const bool writes = info[0].As<Napi::Number>().Uint32Value() == 1;
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) ThrowErrno(info.Env(), "pipe2", errno);
  Fd reading(ends[0]), writing(ends[1]);
  if (fcntl((writes ? writing : reading).get(), F_SETFL, O_NONBLOCK) != 0) ThrowErrno(info.Env(), "fcntl", errno);
  auto pair = Napi::Array::New(info.Env(), 2);
  pair.Set(0U, reading.Release());
  pair.Set(1U, writing.Release());
  return pair;
}

Napi::Value BytesInPipe(const Napi::CallbackInfo& info) {
  int bytes = 0;
  if (ioctl(IntOf(info[0]), FIONREAD, &bytes) != 0) ThrowErrno(info.Env(), "ioctl", errno);
  return Napi::Number::New(info.Env(), bytes);
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["createPipe"] = Napi::Function::New<CreatePipe>(env);
  exports["bytesInPipe"] = Napi::Function::New<BytesInPipe>(env);
});

}  // namespace
}  // namespace logweir
