#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

#include "batch.h"

namespace logweir {

// The batches between the reader thread and JavaScript, and the spare ones on their way back. Thread-safe.
class BatchQueue {
 public:
  // `notify` is called for the first batch after Take found none.
  BatchQueue(std::function<void()> notify, size_t max_bytes) : notify_(std::move(notify)), max_bytes_(max_bytes) {}

  // Hands a batch over and returns an empty one. It never waits, so the bound can be passed by one read.
  std::unique_ptr<Batch> Exchange(std::unique_ptr<Batch> batch) {
    std::unique_lock lock(mutex_);
    bytes_ += batch->HeldBytes();
    ready_.push_back(std::move(batch));
    std::unique_ptr<Batch> empty;
    if (!spare_.empty()) {
      empty = std::move(spare_.back());
      spare_.pop_back();
    }
    const bool awaited = std::exchange(awaited_, false);
    lock.unlock();
    if (awaited) notify_();
    return empty ? std::move(empty) : std::make_unique<Batch>();
  }

  // Null if there is none.
  std::unique_ptr<Batch> Take() {
    const std::lock_guard lock(mutex_);
    awaited_ = ready_.empty();
    if (awaited_) return nullptr;
    std::unique_ptr<Batch> batch = std::move(ready_.front());
    ready_.pop_front();
    bytes_ -= batch->HeldBytes();
    if (bytes_ < max_bytes_) room_.notify_one();
    return batch;
  }

  void Recycle(std::unique_ptr<Batch> batch) {
    batch->Clear();
    const std::lock_guard lock(mutex_);
    if (spare_.size() < kMaxSpare && batch->HeldBytes() <= kMaxSpareBytes) spare_.push_back(std::move(batch));
  }

  size_t Size() {
    const std::lock_guard lock(mutex_);
    return ready_.size();
  }

  // Returns false once closed.
  bool WaitForRoom() {
    std::unique_lock lock(mutex_);
    room_.wait(lock, [this] { return closed_ || bytes_ < max_bytes_; });
    return !closed_;
  }

  void Close() {
    const std::lock_guard lock(mutex_);
    closed_ = true;
    room_.notify_one();
  }

  void ReleaseMemory() {
    const std::lock_guard lock(mutex_);
    spare_.clear();
  }

 private:
  static constexpr size_t kMaxSpare = 8;
  static constexpr size_t kMaxSpareBytes = 3 * Batch::kFullBytes;

  const std::function<void()> notify_;
  const size_t max_bytes_;
  std::mutex mutex_;
  std::condition_variable room_;
  std::deque<std::unique_ptr<Batch>> ready_;
  std::vector<std::unique_ptr<Batch>> spare_;
  size_t bytes_ = 0;
  bool awaited_ = true;
  bool closed_ = false;
};

}  // namespace logweir
