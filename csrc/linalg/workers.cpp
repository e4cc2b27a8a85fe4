#include "linalg/workers.hpp"

#include <atomic>
#include <vector>

namespace saddleslide {

// The threads meet for each poll, as that may run a signal's handler.
void Workers::each(Index count, const std::function<void(Index)>& part) const {
  using Clock = std::chrono::steady_clock;
  constexpr std::chrono::milliseconds kRound(50);
  if (count == 1) return part(0);
  std::vector<std::exception_ptr> errors(std::clamp<Index>(count, 1, std::max(threads_, 1)));
  for (std::atomic<Index> next = 0; next < count; poll()) {
    const Clock::time_point end = Clock::now() + kRound;
    parallel_for(threads_, static_cast<Index>(errors.size()), [&](Index thread) {
      try {
        for (Index i; (i = next++) < count;) {
          part(i);
          if (Clock::now() > end) break;
        }
      } catch (...) {
        errors[thread] = std::current_exception();
      }
    });
    for (const std::exception_ptr& error : errors) {
      if (error) std::rethrow_exception(error);
    }
  }
}

}  // namespace saddleslide
