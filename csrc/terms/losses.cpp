#include "terms/losses.hpp"

#include "terms/logistic.hpp"

namespace saddleslide {
namespace {

// The user's derivative is differenced over this share of |u|, or of the mean of |u|.
constexpr double kNudge = 1e-6;

struct LossAt {
  double value, slope, curvature;
};

LossAt loss_at(Loss loss, double u, double target, double parameter) {
  if (loss == Loss::kLogistic) {
    const double margin = target * u, odds = std::exp(-std::fabs(margin)), likely = 1 / (1 + odds);
    return {std::log1p(odds) + larger(-margin, 0), -target * (margin > 0 ? odds * likely : likely),
            odds * likely * likely};
  }
  if (loss == Loss::kPoisson) {
    const double rate = exponential(u + parameter);
    return {rate - target * (u + parameter), rate - target, rate};
  }
  const double misfit = u - target, delta = parameter;
  if (loss == Loss::kSquares || std::fabs(misfit) <= delta) return {square(misfit) / 2, misfit, 1};
  return {delta * (std::fabs(misfit) - delta / 2), std::copysign(delta, misfit), 0};
}

}  // namespace

Losses::Losses(Loss kind, Index classes, Vector target, Coefficient weight, Coefficient parameter,
               std::optional<Callback> derivative, std::optional<Callback> value, double scale)
    : kind(kind),
      classes(classes),
      target(std::move(target)),
      parameter(std::move(parameter)),
      samples(this->target.size()),
      weight_(std::move(weight)),
      derivative_(std::move(derivative)),
      value_(std::move(value)),
      scale_(scale) {
  if (kind == Loss::kCallback) spare_ = Vector(rows());
  for (Index i = 0; kind == Loss::kPoisson && i < rows(); ++i)
    mean_target_ += this->target[i] / static_cast<double>(rows());
}

double Losses::curvature(Index row) const {
  if (kind == Loss::kPoisson)
    return weight(row) * (mean_target_ > 0 ? target[row] + 0.1 * mean_target_ : 1);
  return weight(row) * (kind == Loss::kLogistic ? 0.25 : kind == Loss::kSoftmax ? 0.5 : 1);
}

double Losses::work() const {
  const auto size = static_cast<double>(rows());
  return kind == Loss::kCallback ? Callback::kCallWork + Callback::kEntryWork * size : 2 * size;
}

void Losses::begin_slopes(Range tile, double* u) const {
  if (kind == Loss::kSoftmax || kind == Loss::kCallback) return;
  const double *t = target + tile.begin, *w = weight_.on(tile), *p = parameter.on(tile),
               scale = scale_;
  if (kind == Loss::kLogistic) {
    each(tile.size(), [=](Index i) { u[i] = scale * w[i] * logistic_slope(u[i], t[i]); });
  } else if (kind == Loss::kPoisson) {
    each(tile.size(), [=](Index i) { u[i] = scale * w[i] * (exponential(u[i] + p[i]) - t[i]); });
  } else {
    const double delta = kind == Loss::kHuber ? p[0] : kInfinity;
    each(tile.size(), [=](Index i) { u[i] = scale * w[i] * clamped(u[i] - t[i], -delta, delta); });
  }
}

// For a tile of samples. `log_sums`, unless null, gets log Σₖ e^(uₖ).
void Losses::take_probabilities(Range tile, double* u, double* log_sums) const {
  TileBuffer tops, sums;
  double *top = tops, *sum = sums;
  const Index count = tile.size();
  const auto of_class = [&](Index k) { return u + k * samples.size + tile.begin; };
  std::copy_n(of_class(0), count, top);
  std::fill_n(sum, count, 0.0);
  for (Index k = 1; k < classes; ++k)
    each(count, [=, v = of_class(k)](Index i) { top[i] = larger(top[i], v[i]); });
  for (Index k = 0; k < classes; ++k)
    each(count, [=, v = of_class(k)](Index i) { sum[i] += v[i] = exponential(v[i] - top[i]); });
  for (Index i = 0; log_sums && i < count; ++i) log_sums[i] = top[i] + std::log(sum[i]);
  for (Index k = 0; k < classes; ++k)
    each(count, [=, v = of_class(k)](Index i) { v[i] /= sum[i]; });
}

void Losses::note_poles(const double* u) const {
  for (Index i = 0; i < rows(); ++i) {
    if (u[i] != 0 || !std::isinf(spare_[i])) continue;
    branches_.resize(rows(), Branch::kAny);
    if (branches_[i] == Branch::kAny) branches_[i] = Branch::kNext;
  }
}

// A derivative such as −1 / u is finite again beyond its pole, where the loss has no value.
void Losses::keep_to_branches(const double* u) const {
  bool jumped = false;
  for (std::size_t i = 0; i < branches_.size(); ++i) {
    const Branch now = u[i] > 0 ? Branch::kPositive : Branch::kNegative;
    if (branches_[i] == Branch::kNext) branches_[i] = now;
    jumped |= branches_[i] != Branch::kAny && branches_[i] != now;
  }
  if (jumped) throw NonFinite(derivative_->name() + " has a pole at zero, which a step crossed");
}

void Losses::finish_slopes(Context& context, double* u) const {
  if (kind == Loss::kCallback) {
    const auto weigh = [&] {
      samples.each(context, [&](Index i) { u[i] = scale_ * weight_[i] * spare_[i]; });
    };
    try {
      (*derivative_)(context, u, rows(), spare_, rows());
      keep_to_branches(u);
    } catch (const NonFinite&) {
      note_poles(u);
      weigh();
      throw;
    }
    weigh();
  }
  if (kind != Loss::kSoftmax) return;
  context.each_tile(samples.tiles, [&](Range tile) {
    take_probabilities(tile, u, nullptr);
    const double *t = target + tile.begin, *w = weight_.on(tile), scale = scale_;
    for (Index k = 0; k < classes; ++k) {
      each(tile.size(), [=, v = u + k * samples.size + tile.begin, own = static_cast<double>(k)](
                            Index i) { v[i] = scale * w[i] * (v[i] - (t[i] == own ? 1 : 0)); });
    }
  });
}

Sums<2> Losses::expand_classes(Context& context, double* u, double* curvature) const {
  return context.sum(samples.tiles, [&](Range tile) {
    const auto chosen = [&](Index i) { return static_cast<Index>(target[i]) * samples.size + i; };
    TileBuffer scores, log_sums;
    for (Index i = tile.begin; i < tile.end; ++i) scores[i - tile.begin] = u[chosen(i)];
    take_probabilities(tile, u, log_sums);
    Sums<2> total{};
    for (Index i = tile.begin; i < tile.end; ++i) {
      const double w = weight(i), log_sum = log_sums[i - tile.begin];
      total += {w * (log_sum - scores[i - tile.begin]), w * std::fabs(log_sum)};
      for (Index row = i; row < rows(); row += samples.size) curvature[row] = u[row] *= w;
      u[chosen(i)] -= w;
    }
    return total;
  });
}

Sums<2> Losses::expand_callback(Context& context, double* u, double* curvature) const {
  double value = 0;
  if (value_) (*value_)(context, u, rows(), &value, 1);
  value = context.sum_over_ranks(scale_ * value);
  const auto [sum, count] =
      samples.sum(context, [=](Index i) { return Sums<2>{std::fabs(u[i]), 1}; });
  const double least = sum > 0 ? sum / count : 1;
  const auto nudge = [&](Index i) { return kNudge * larger(std::fabs(u[i]), least); };
  for (Index i = 0; i < rows(); ++i) spare_[i] = u[i] + nudge(i);
  (*derivative_)(context, spare_, rows(), curvature, rows());
  (*derivative_)(context, u, rows(), spare_, rows());
  for (Index i = 0; i < rows(); ++i) {
    curvature[i] = weight(i) * larger(curvature[i] - spare_[i], 0) / nudge(i);
    u[i] = weight(i) * spare_[i];
  }
  return {value, std::fabs(value)};
}

Sums<2> Losses::expand(Context& context, double* u, double* curvature) const {
  if (kind == Loss::kSoftmax) return expand_classes(context, u, curvature);
  if (kind == Loss::kCallback) return expand_callback(context, u, curvature);
  return context.sum(samples.tiles, [&](Range tile) {
    Sums<2> total{};
    for (Index i = tile.begin; i < tile.end; ++i) {
      const LossAt at = loss_at(kind, u[i], target[i], parameter[i]);
      const double w = scale_ * weight_[i];
      total += {w * at.value, w * std::fabs(at.value)};
      u[i] = w * at.slope;
      curvature[i] = w * at.curvature;
    }
    return total;
  });
}

void Losses::curvature_near(Context& context, double* u, double* curvature) const {
  if (kind != Loss::kHuber) return void(expand(context, u, curvature));
  samples.each(context, [=](Index i) {
    curvature[i] = weight(i) * parameter[i] / larger(std::fabs(u[i] - target[i]), parameter[i]);
  });
}

}  // namespace saddleslide
