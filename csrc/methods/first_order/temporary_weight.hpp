// The weights that gain most in the long run can leave one block's residual far above the other's,
// as in total variation. Near the tolerance, a short run with longer steps in that block trades one
// residual for the other, and often ends the solve. If it does not, the weights go back.
#pragma once

#include <utility>

#include "termination/verdict.hpp"

namespace saddleslide {

class TemporaryWeight {
 public:
  bool running() const { return factor_ != 1; }
  bool is_over() const { return running() && steps_ >= next_; }
  void count_step() { ++steps_; }
  // For a new run. Returns the factor that undoes the change.
  double reset() {
    steps_ = 0;
    next_ = kEarliest;
    return 1 / std::exchange(factor_, 1);
  }

  // After a check. The factor for ω, which is one unless such a run begins or ends. It begins where
  // one residual is `imbalance` times the other. A block with smooth terms gets none: that would
  // starve the other side of gradients.
  double review(const Verdict& verdict, double tol, double gap, double imbalance,
                Pair<bool> smooth) {
    if (steps_ < next_) return 1;
    const int s = running() ? factor_ > 1 : verdict.relative(1) > verdict.relative(0);
    const double high = verdict.relative(s), low = verdict.relative(1 - s);
    const bool is_wanted = running() ? high > low && high < kFall * high_
                                     : !smooth[s] && high > tol && high > imbalance * low &&
                                           high < kNear * larger(tol, gap);
    if (!is_wanted && !running()) return 1;
    high_ = high, next_ = (is_wanted ? 1 + kShare : kPause) * steps_;
    const double before = std::exchange(factor_, !is_wanted ? 1 : s ? kFactor : 1 / kFactor);
    return factor_ == before ? 1 : factor_ / before;
  }

 private:
  // It needs a residual within kNear of the tolerance. It adds kShare to the steps so far, and as
  // much again each time that the residual falls to kFall. The steps must grow by kPause before the
  // next. These were tuned by steps on imaging, support vector machines and small QPs.
  static constexpr double kEarliest = 200, kNear = 100, kShare = 0.15, kFall = 0.7, kPause = 1.5;
  static constexpr double kFactor = 50;

  double high_ = 0, factor_ = 1, steps_ = 0, next_ = 0;
};

}  // namespace saddleslide
