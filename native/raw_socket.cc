// Sends whole IPv4 packets, header and all, for src/system/raw-socket.ts.
#include <netinet/in.h>
#include <netinet/ip.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstddef>
#include <cstring>

#include "exports.h"

namespace logweir {
namespace {

// (fd, sendBufferBytes). It also allows broadcasts.
void PrepareRawSocket(const Napi::CallbackInfo& info) {
  const int fd = IntOf(info[0]);
  const int bytes = IntOf(info[1]);
  const int on = 1;
  if (setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &bytes, sizeof bytes) != 0 ||
      setsockopt(fd, SOL_SOCKET, SO_BROADCAST, &on, sizeof on) != 0)
    ThrowErrno(info.Env(), "setsockopt", errno);
}

// (fd, packet). It goes to the address in its header. False if the kernel has no room for it just now.
Napi::Value SendPacket(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  if (!info[1].IsBuffer()) throw Napi::TypeError::New(env, "a packet is a Buffer");
  const auto packet = info[1].As<Napi::Buffer<char>>();
  if (packet.Length() < sizeof(iphdr)) throw Napi::RangeError::New(env, "a packet starts with an IPv4 header");
  sockaddr_in target{};
  target.sin_family = AF_INET;
  std::memcpy(&target.sin_addr, packet.Data() + offsetof(iphdr, daddr), sizeof target.sin_addr);
  const int fd = IntOf(info[0]);
  const bool is_sent =
      sendto(fd, packet.Data(), packet.Length(), 0, reinterpret_cast<const sockaddr*>(&target), sizeof target) >= 0;
  if (!is_sent && errno != EAGAIN && errno != ENOBUFS && errno != EINTR) ThrowErrno(env, "sendto", errno);
  return Napi::Boolean::New(env, is_sent);
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["prepareRawSocket"] = Napi::Function::New<PrepareRawSocket>(env);
  exports["sendPacket"] = Napi::Function::New<SendPacket>(env);
});

}  // namespace
}  // namespace logweir
