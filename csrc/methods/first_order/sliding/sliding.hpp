// The sliding of Kovalev and Borodich (arXiv:2411.14601), without its nesting.
//
// B advances in unit steps of a relaxed primal-dual method with the weights wx wy ≥ ‖B‖². Each
// smooth side enters them through a quadratic model, which its GradientSchedule renews about
// √(L t / θw) times in t steps. The mean of an epoch's iterates then has a gap of the order of
//   (1 + θ) (wx ‖x − x₀‖² + wy ‖y − y₀‖²) / t,
// and restarts make that a linear rate in which each oracle pays for its own conditioning alone.
#pragma once

#include "methods/first_order/step.hpp"

namespace saddleslide {

class Sliding final : public Step {
 public:
  using Step::Step;

  // The next epoch may be unlike the last.
  void expect_nothing() { checks_.expect_nothing(); }

  void begin_epoch() override;
  bool advance(bool last) override;
  Candidate candidate() override;
  Decision decide() override;
  Candidate restart_point() override { return best_; }
  void end_epoch(Decision decision) override;

  // One epoch with fixed settings in the uniform metric, for testing the gap bound. Needs weights
  // whose product is at least ‖B‖², and the sides' true L.
  void run_fixed_epoch(PointView start, Pair<double> weights, Pair<double> smoothness, double theta,
                       Index steps, Point& mean);

 private:
  bool check_is_near() const;
  void keep_other_block_moving();
  bool is_surprised() const { return frame_.is_surprised(0) || frame_.is_surprised(1); }
  double collapse(int s) const { return frame_.gradients(s) ? frame_.gradients(s)->collapse() : 1; }

  CheckSchedule checks_;
  Candidate best_{}, nearest_{};  // of the mean and the current point: by merit, and by error
  // Checks in a row that the current point (above zero) or the mean (below) has won.
  int streak_ = 0, checks_since_both_ = 0;
  bool averaging_ = true;
};

}  // namespace saddleslide
