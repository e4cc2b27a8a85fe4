#include "methods/first_order/weights.hpp"

#include <utility>

namespace saddleslide {
namespace {

constexpr double kLargestMove = 30;
constexpr double kRange = 1e12;
// Inactive rows and unpaid penalties count for this many times the other data at most.
constexpr double kMostInactive = 1e3;

// The size in the metric of the sets that bound the block's groups, or zero.
double extent(Context& context, const SimpleTerms& simple, const Coefficient& metric) {
  double squared = 0;
  for (const Groups& groups : simple.joints()) {
    if (!groups.bounded()) continue;
    squared += groups.sum(context, [&](const auto& group, double amount) {
      const auto [inverse, count] = group.sum([&](Index i) { return Sums<2>{1 / metric[i], 1}; });
      return Sums<1>{count > 0 ? square(amount) * count / inverse : 0};
    })[0];
  }
  return std::sqrt(squared);
}

// Of the finite slopes, in the inverse of the metric. They hold a program's right-hand sides.
double slopes_norm(Context& context, const Side& side, const Coefficient& metric) {
  const std::optional<Interval>& slopes = side.simple.slopes;
  const auto finite = [](double slope) { return std::isinf(slope) ? 0 : square(slope); };
  return std::sqrt(side.space.sum(context, [&](Index i) {
    return Sums<1>{slopes ? larger(finite(slopes->low[i]), finite(slopes->high[i])) / metric[i]
                          : 0};
  })[0]);
}

}  // namespace

void Weights::set_balance(double balance) {
  *this = Weights{};
  balance_ = balance;
}

void Weights::guess(Context& context, const Model& model, ResidualTest& residuals,
                    const Pair<Coefficient>& metric, double norm, Pair<double> smoothness) {
  if (norm == 0) weight_ = {};
  last_pull_ = stills_ = 0;
  damping_ = 1;
  if (first_balance_ > 0) return;
  Pair<double> gradient;
  for (int s : kBlocks) {
    const double felt = residuals.data_norm(s, metric[s], true);
    double all = residuals.data_norm(s, metric[s], false);
    if (all == 0) all = slopes_norm(context, model.side(s), metric[s]);
    gradient[s] = felt > 0 ? clamped(all, felt, kMostInactive * felt) : all;
  }
  Pair<double> size, curvature;
  for (int s : kBlocks) {
    const Side& side = model.side(s);
    const auto [diagonal, entries] = context.sum(side.space.tiles, [&](Range tile) {
      const double *d = side.diagonal.on(tile), *m = metric[s].on(tile);
      return sum_each(tile.size(), [=](Index i) { return Sums<2>{d[i] / m[i], 1}; });
    });
    curvature[s] = smoothness[s] + diagonal / larger(entries, 1);
    // Failing a bound, the block must cancel the other's gradient through B, or else its own.
    size[s] = extent(context, side.simple, metric[s]);
    if (size[s] == 0 && norm > 0) size[s] = gradient[1 - s] / norm;
    // Beside an implicit part, L says nothing of the length over which the gradient changes.
    if (size[s] == 0 && side.implicit())
      size[s] = side.space.distance(context, metric[s], residuals.reference()[s]);
    if (size[s] == 0 && curvature[s] > 0) size[s] = gradient[s] / curvature[s];
  }
  if (size[0] > 0 && size[1] > 0) {
    first_balance_ = size[1] / size[0];
  } else if (norm > 0 && curvature[0] > 0) {
    first_balance_ =
        curvature[1] > 0 ? std::sqrt(curvature[0] / curvature[1]) : curvature[0] / norm;
  } else {
    first_balance_ = norm > 0 && curvature[1] > 0 ? norm / curvature[1] : 1;
  }
  if (balance_ == 0) balance_ = first_balance_;
}

void Weights::adapt(Pair<double> moved, const Rule& rule) {
  // The longer one block stands still, the faster the other's steps grow.
  const bool both = moved[0] > 0 && moved[1] > 0;
  stills_ = both ? 0 : stills_ + 1;
  double move =
      moved[0] == moved[1] ? 0 : std::copysign(stills_ * std::log(2.0), moved[1] - moved[0]);
  if (both) {
    const double pull = std::log(rule.bias * moved[1] / moved[0] / balance_);
    move = pull * (pull * std::exchange(last_pull_, pull) > 0 ? rule.steady_gain : rule.gain);
  }
  const double factor = clamped(std::exp(move), 1 / kLargestMove, kLargestMove);
  balance_ = clamped(balance_ * factor, first_balance_ / kRange, first_balance_ * kRange);
}

void Weights::keep_above(int s, double weight, double norm) {
  if (norm == 0) return;
  balance_ = s == 0 ? larger(balance_, weight / norm) : smaller(balance_, norm / weight);
}

void Weights::choose(double norm, Pair<double> least, Pair<double> smoothness) {
  // One epoch on a flat stretch says little about the next.
  for (int s : kBlocks) {
    const double faded = least_[s] / kLargestMove;
    least[s] = least_[s] =
        larger(least[s], smoothness[s] > 0 ? smaller(faded, smoothness[s]) : faded);
  }
  if (norm == 0) {
    // Nothing couples the blocks, so each takes ever longer prox steps.
    for (int s : kBlocks) {
      const double smaller_weight = weight_[s] > 0 ? larger(weight_[s] / kLargestMove, 1e-100) : 1;
      weight_[s] = least[s] > 0 ? least[s] : smaller_weight;
    }
    return;
  }
  weight_[0] = larger(norm * balance_, least[0]);
  weight_[1] = larger(norm * (norm / weight_[0]), least[1]);
  weight_[0] = larger(norm * (norm / weight_[1]), least[0]);
}

}  // namespace saddleslide
