#include "methods/first_order/halpern.hpp"

namespace saddleslide {
namespace {

constexpr Index kStepsPerLook = 16;
// Once the fall of the residual puts the error within the first multiple of the goal, a point is
// checked whenever the work has grown by the second.
constexpr double kNear = 5, kCheckGrowth = 1.05;
constexpr double kImbalance = 4;  // for a temporary weight

}  // namespace

void Halpern::cut_tiles() {
  row_tiles_ = Tiling(frame_.model.space(1).size, {&frame_.model.into(1)});
  frame_.context.reserve(row_tiles_);
}

void Halpern::begin_epoch() {
  const auto has_curved_sets = [&](int s) {
    const SimpleTerms& simple = frame_.model.side(s).simple;
    return simple.has(Joint::kBall) || simple.has(Joint::kNorm);
  };
  is_curved_ = has_curved_sets(0) || has_curved_sets(1);
  for (int s : kBlocks)
    frame_.blocks[s].restart(frame_.start[s], frame_.metric[s], frame_.weights[s], 2, {},
                             HalfStep::Motion::kHalpern);
}

// In the norm that T does not expand:  wx ‖Δx‖² + wy ‖Δy‖² − 2 <Δy, B Δx>.
double Halpern::fixed_point_residual() {
  const PointView move{frame_.blocks[0].last_move(), frame_.blocks[1].last_move()};
  frame_.model.multiply(frame_.context, 1, row_tiles_, move[0], frame_.scratch[1]);
  frame_.context.poll(frame_.product_price / 2);
  double squared = -2 * frame_.model.space(1).dot(frame_.context, move[1], frame_.scratch[1]);
  for (int s : kBlocks)
    squared += frame_.weights[s] * square(frame_.blocks[s].distance(move[s], nullptr));
  return std::sqrt(std::fabs(squared));
}

bool Halpern::advance(bool last) {
  const auto steps = static_cast<Index>(frame_.steps);
  const bool look = steps % kStepsPerLook == 0;
  frame_.step(look || last);
  frame_.monitor.count_iteration(frame_.product_price);
  decision_ = Decision::kGoOn;
  if (look && steps == 0) first_residual_ = fixed_point_residual();
  if (!look || steps == 0) return last;
  const double residual = fixed_point_residual(), error = frame_.start_verdict.error();
  decision_ = frame_.restarts.decide(first_residual_, residual, false, error);
  const double work = frame_.restarts.total_work();
  const bool may_pass = error * residual <= kNear * frame_.monitor.goal() * first_residual_ &&
                        work >= kCheckGrowth * checked_at_;
  if (decision_ == Decision::kGoOn && !may_pass && !last && !frame_.temporary.is_over())
    return false;
  checked_at_ = work;
  return true;
}

Decision Halpern::decide() {
  return is_curved_ && decision_ != Decision::kDiverged &&
                 frame_.change_weight(candidate_, kImbalance)
             ? Decision::kBeginAgain
             : decision_;
}

void Halpern::end_epoch(Decision) {
  if (!frame_.temporary.running()) frame_.adapt_weights(candidate_.point, Weights::kHalpern);
}

}  // namespace saddleslide
