// The reader as JavaScript sees it; src/system/datagrams.ts describes the calls.
#include <sys/socket.h>

#include <cerrno>
#include <cstring>
#include <memory>

#include "exports.h"
#include "reader.h"
#include "threaded.h"

namespace logweir {
namespace {

constexpr uint32_t kMaxDatagramBytes = 128 << 20;

uint32_t UnsignedOf(const Napi::Value& value) { return value.As<Napi::Number>().Uint32Value(); }

Napi::Value ToValue(Napi::Env env, const Sender& sender) {
  if (!sender.IsLocal()) return BytesOf(env, sender.peer.Text());
  auto result = Napi::Object::New(env);
  result["pid"] = sender.credentials.pid;
  result["uid"] = sender.credentials.uid;
  result["gid"] = sender.credentials.gid;
  if (sender.process) {
    auto process = Napi::Object::New(env);
    process["name"] = BytesOf(env, sender.process->name);
    process["executable"] = BytesOf(env, sender.process->executable);
    process["commandLine"] = BytesOf(env, sender.process->command_line);
    process["cgroups"] = BytesOf(env, sender.process->cgroups);
    result["process"] = process;
  }
  return result;
}

class DatagramReader : public Napi::ObjectWrap<DatagramReader> {
 public:
  explicit DatagramReader(const Napi::CallbackInfo& info) : ObjectWrap(info), reader_(info[0], UnsignedOf(info[1])) {}

  void Add(const Napi::CallbackInfo& info) {
    const uint32_t id = UnsignedOf(info[0]);
    const uint32_t max_bytes = UnsignedOf(info[2]);
    const uint32_t detail = UnsignedOf(info[3]);
    if (id == 0 || max_bytes == 0 || max_bytes > kMaxDatagramBytes || detail > uint32_t(Detail::kCgroup)) {
      throw Napi::RangeError::New(info.Env(), "the socket's id, size limit or detail is out of range");
    }
    const SocketOptions options{info[1].As<Napi::Number>(), max_bytes, Detail(detail), UnsignedOf(info[4])};
    reader_.With(info.Env(), [&](Reader& reader) { reader.Add(id, options); });
  }

  void SetPaused(const Napi::CallbackInfo& info) {
    reader_.With(info.Env(),
                 [&](Reader& reader) { reader.SetPaused(UnsignedOf(info[0]), info[1].As<Napi::Boolean>()); });
  }

  Napi::Value ReadNow(const Napi::CallbackInfo& info) {
    const double before_seconds = info[1].As<Napi::Number>().DoubleValue() / 1000;
    bool more = false;
    reader_.With(info.Env(), [&](Reader& reader) { more = reader.ReadNow(UnsignedOf(info[0]), before_seconds); });
    return Napi::Boolean::New(info.Env(), more);
  }

  void Remove(const Napi::CallbackInfo& info) {
    reader_.With(info.Env(), [&](Reader& reader) { reader.Remove(UnsignedOf(info[0])); });
  }

  Napi::Value Waiting(const Napi::CallbackInfo& info) {
    return Napi::Number::New(info.Env(), reader_ ? reader_->batches().Size() : 0);
  }

  Napi::Value Take(const Napi::CallbackInfo& info) {
    const Napi::Env env = info.Env();
    auto table = info[0].As<Napi::Uint32Array>();
    if (table.TypedArrayType() != napi_uint32_array || table.ByteLength() < Batch::kMaxRows * sizeof(Row)) {
      throw Napi::TypeError::New(env, "take needs a Uint32Array with room for a full batch");
    }
    std::unique_ptr<Batch> batch = reader_ ? reader_->batches().Take() : nullptr;
    if (!batch) return env.Undefined();

    std::memcpy(table.Data(), batch->rows().data(), batch->rows().size() * sizeof(Row));
    auto senders = Napi::Array::New(env);
    for (uint32_t index = 0; index < batch->senders().size(); index++) {
      senders[index] = ToValue(env, batch->senders()[index]);
    }
    auto result = Napi::Object::New(env);
    result["text"] = BytesOf(env, batch->text());
    result["rows"] = batch->rows().size();
    result["hasControlBytes"] = batch->HasControlBytes();
    result["senders"] = senders;
    if (reader_) reader_->batches().Recycle(std::move(batch));
    return result;
  }

  void Close(const Napi::CallbackInfo&) { reader_.Close(); }

 private:
  Threaded<Reader> reader_;
};

void RefuseDatagrams(const Napi::CallbackInfo& info) {
  if (shutdown(info[0].As<Napi::Number>(), SHUT_RD) != 0) ThrowErrno(info.Env(), "shutdown", errno);
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  using Self = DatagramReader;
  exports["DatagramReader"] = Self::DefineClass(env, "DatagramReader",
                                                {
                                                    Self::InstanceMethod<&Self::Add>("add"),
                                                    Self::InstanceMethod<&Self::SetPaused>("setPaused"),
                                                    Self::InstanceMethod<&Self::ReadNow>("readNow"),
                                                    Self::InstanceMethod<&Self::Remove>("remove"),
                                                    Self::InstanceMethod<&Self::Waiting>("waiting"),
                                                    Self::InstanceMethod<&Self::Take>("take"),
                                                    Self::InstanceMethod<&Self::Close>("close"),
                                                });
  exports["refuseDatagrams"] = Napi::Function::New<RefuseDatagrams>(env);
});

}  // namespace
}  // namespace logweir
