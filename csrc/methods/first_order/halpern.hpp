// For problems without curvature: reflected Halpern steps (Lu and Yang, 2024) on the primal-dual
// step T,  z ← (k + 1) / (k + 2) · (2 T(z) − z) + z₀ / (k + 2).  Restarts go by ‖T(z) − z‖, which
// is cheap and falls steadily, so a point is checked only when that calls for a restart, or the
// goal is near.
#pragma once

#include "methods/first_order/step.hpp"

namespace saddleslide {

class Halpern final : public Step {
 public:
  // A reflection needs steps strictly within the bound of stability.
  static constexpr double kMargin = 1.01;

  using Step::Step;

  void cut_tiles();
  void begin_epoch() override;
  bool advance(bool last) override;
  Candidate candidate() override { return candidate_ = frame_.measure(frame_.current()); }
  Decision decide() override;
  Candidate restart_point() override { return candidate_; }
  void end_epoch(Decision) override;

 private:
  double fixed_point_residual();

  Tiling row_tiles_;
  Candidate candidate_{};
  Decision decision_ = Decision::kGoOn;
  // On a polyhedron the steps converge linearly, and a temporary weight only disturbs them.
  bool is_curved_ = false;
  double first_residual_ = 0, checked_at_ = 0;
};

}  // namespace saddleslide
