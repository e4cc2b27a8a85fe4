// Runs set-up work in parts, side by side. Within a solve it ends early when the solve must.
#pragma once

#include <functional>

#include "linalg/context.hpp"

namespace saddleslide {

class Workers {
 public:
  Workers(int threads = 1) : threads_(threads) {}
  Workers(Context& context) : threads_(context.threads()), context_(&context) {}

  int threads() const { return threads_; }
  // Calls part(i) for each i in [0, count), unless one throws. Each should take milliseconds.
  void each(Index count, const std::function<void(Index)>& part) const;
  // Throws if the solve must end. It counts no work, and ranks need not call it equally often.
  void poll() const {
    if (context_ && !context_->has_ranks()) context_->agree();
  }

 private:
  int threads_;
  Context* context_ = nullptr;
};

}  // namespace saddleslide
