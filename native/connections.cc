// Listening for connections, reading and writing them, and the epoll set that watches them. None of these calls waits.
// src/system/connections.ts and poller.ts describe them.
#include <fcntl.h>
#include <net/if.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <span>
#include <string>
#include <unordered_map>

#include "address.h"
#include "exports.h"
#include "fd.h"

namespace logweir {
namespace {

constexpr size_t kMaxEvents = 1024;

// The listeners, connections and epoll sets of this thread's JavaScript, which has no chance to close them if it is a
// worker that is terminated.
thread_local std::unordered_map<int, Fd> owned;

int Own(int fd) {
  owned.try_emplace(fd, fd);
  return fd;
}

void CloseOwned(const Napi::CallbackInfo& info) { owned.erase(IntOf(info[0])); }

// For the calls whose failures are routine, and so must be cheaper than an exception.
Napi::Value OrErrno(Napi::Env env, ssize_t result) {
  return Napi::Number::New(env, static_cast<double>(result < 0 ? -errno : result));
}

// The part of a Buffer that the arguments (fd, buffer, start, end) name.
std::span<char> RangeOf(const Napi::CallbackInfo& info) {
  if (!info[1].IsBuffer()) throw Napi::TypeError::New(info.Env(), "a Buffer was expected");
  const auto buffer = info[1].As<Napi::Buffer<char>>();
  const size_t start = IntOf(info[2]), end = IntOf(info[3]);
  if (start > end || end > buffer.Length()) throw Napi::RangeError::New(info.Env(), "the range is outside the Buffer");
  return {buffer.Data() + start, end - start};
}

bool IsIp(const IpAddress& address) { return address.IsV4() || address.any.sa_family == AF_INET6; }

// A link-local address means nothing without its interface.
std::string TextWithZone(const IpAddress& address) {
  if (address.IsV4() || address.v6.sin6_scope_id == 0) return address.Text();
  char name[IF_NAMESIZE];
  const bool is_named = if_indextoname(address.v6.sin6_scope_id, name) != nullptr;
  return address.Text() + '%' + (is_named ? name : std::to_string(address.v6.sin6_scope_id));
}

// (fd, backlog)
void ListenOn(const Napi::CallbackInfo& info) {
  const int fd = Own(IntOf(info[0]));
  OrThrow(info.Env(), "fcntl", fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK));
  OrThrow(info.Env(), "listen", listen(fd, IntOf(info[1])));
}

// (fd). Gives [fd, address, port], or undefined if no connection waits.
Napi::Value AcceptFrom(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  IpAddress peer{};
  socklen_t size = sizeof peer;
  Fd fd(accept4(IntOf(info[0]), &peer.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (!fd && (errno == EAGAIN || errno == ECONNABORTED)) return env.Undefined();
  auto result = Napi::Array::New(env, 3);
  result[0U] = OrThrow(env, "accept", fd.get());
  result[1U] = IsIp(peer) ? TextWithZone(peer) : "";
  result[2U] = IsIp(peer) ? peer.Port() : 0;
  Own(fd.Release());
  return result;
}

Napi::Value Receive(const Napi::CallbackInfo& info) {
  const std::span<char> range = RangeOf(info);
  return OrErrno(info.Env(), recv(IntOf(info[0]), range.data(), range.size(), MSG_DONTWAIT));
}

Napi::Value Send(const Napi::CallbackInfo& info) {
  const std::span<char> range = RangeOf(info);
  return OrErrno(info.Env(), send(IntOf(info[0]), range.data(), range.size(), MSG_DONTWAIT | MSG_NOSIGNAL));
}

// It fails only for a connection that is broken, which the next read tells.
void EndSending(const Napi::CallbackInfo& info) { shutdown(IntOf(info[0]), SHUT_WR); }

// It fails only for a unix socket, which has no delay.
void SetNoDelay(const Napi::CallbackInfo& info) {
  const int on = 1;
  setsockopt(IntOf(info[0]), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
}

Napi::Value CreateEpoll(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), Own(OrThrow(info.Env(), "epoll_create1", epoll_create1(EPOLL_CLOEXEC))));
}

// (epoll, operation, fd, events), with the kernel's own numbers.
void ControlEpoll(const Napi::CallbackInfo& info) {
  const int fd = IntOf(info[2]);
  epoll_event event{.events = info[3].As<Napi::Number>().Uint32Value(), .data = {.fd = fd}};
  OrThrow(info.Env(), "epoll_ctl", epoll_ctl(IntOf(info[0]), IntOf(info[1]), fd, &event));
}

// (epoll, table). Fills the table with the descriptors that are ready, and returns how many there are.
Napi::Value TakeReady(const Napi::CallbackInfo& info) {
  auto table = info[1].As<Napi::Int32Array>();
  if (table.TypedArrayType() != napi_int32_array) throw Napi::TypeError::New(info.Env(), "an Int32Array was expected");
  std::array<epoll_event, kMaxEvents> events;
  const int room = static_cast<int>(std::min(events.size(), table.ElementLength()));
  const int count = std::max(epoll_wait(IntOf(info[0]), events.data(), room, 0), 0);
  for (int index = 0; index < count; index++) table[index] = events[index].data.fd;
  return Napi::Number::New(info.Env(), count);
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["listenOn"] = Napi::Function::New<ListenOn>(env);
  exports["acceptFrom"] = Napi::Function::New<AcceptFrom>(env);
  exports["receive"] = Napi::Function::New<Receive>(env);
  exports["send"] = Napi::Function::New<Send>(env);
  exports["endSending"] = Napi::Function::New<EndSending>(env);
  exports["setNoDelay"] = Napi::Function::New<SetNoDelay>(env);
  exports["closeOwned"] = Napi::Function::New<CloseOwned>(env);
  exports["createEpoll"] = Napi::Function::New<CreateEpoll>(env);
  exports["controlEpoll"] = Napi::Function::New<ControlEpoll>(env);
  exports["takeReady"] = Napi::Function::New<TakeReady>(env);
});

}  // namespace
}  // namespace logweir
