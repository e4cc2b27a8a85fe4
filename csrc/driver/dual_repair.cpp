#include "driver/dual_repair.hpp"

#include "terms/entry.hpp"

namespace saddleslide {
namespace {

// Each of the two loops may take this share of the products so far, and this many steps more.
constexpr double kShare = 0.1, kLeastSteps = 50;
constexpr double kRounding = 1e-16;

class Repair {
 public:
  Repair(Context& context, Model& model, Magnitudes& magnitudes, Vector& y)
      : context_(context), model_(model), magnitudes_(magnitudes), y_(y) {}

  void approach(const double* x, double allowance);
  bool cancel_free_entries();
  void scale_into_sets();

 private:
  // The values of Bᵀy for which entry i has a finite gap.
  Sums<2> allowed(Index i) const {
    const Entry entry = Entry::of(f_, i, 0, 0);
    if (entry.curvature > 0 || f_.simple.role(i) != Role::kAlone) return {-kInfinity, kInfinity};
    return {entry.high < kInfinity ? -kInfinity : -f_.linear[i] - entry.high_slope,
            entry.low > -kInfinity ? kInfinity : -f_.linear[i] - entry.low_slope};
  }
  void multiply(int s, const double* other, double* out) {
    model_.multiply(context_, s, magnitudes_.tiles(s), other, out);
    context_.poll(model_.into(s).work());
  }

  Context& context_;
  Model& model_;
  Magnitudes& magnitudes_;
  Vector& y_;
  const Side& f_ = model_.side(0);
  const Space &columns_ = f_.space, &rows_ = model_.space(1);
  const double most_steps_ = kLeastSteps + kShare * static_cast<double>(model_.products) / 2;
  Vector coupling_{columns_.size}, image_{rows_.size};
};

// Accelerated projected gradient steps on the squared distance of Bᵀy from the wanted values, over
// y's own sets. They aim inside the slopes, so that little scaling is left to do.
void Repair::approach(const double* x, double allowance) {
  Vector low(columns_.size), high(columns_.size), ahead(rows_.size);
  columns_.each(context_, [&](Index i) {
    const auto [least, most] = allowed(i);
    const double inset = most - least < kInfinity ? allowance * (most - least) / 2 : 0;
    low[i] = least + inset, high[i] = most - inset;
    const Entry entry = Entry::of(f_, i, x[i], f_.linear[i]);
    if (entry.curvature > 0 || f_.simple.role(i) != Role::kAlone || most - least < kInfinity)
      return;
    const auto [up, down] = entry.slopes();
    low[i] = -up, high[i] = down;
  });
  rows_.fill(context_, 1, ahead);
  magnitudes_.of_coupling(0, ahead, coupling_);
  magnitudes_.of_coupling(1, coupling_, image_);
  const double step = 1 / rows_.maximum(context_, [&](Index i) { return image_[i]; });
  if (!(step < kInfinity)) return;
  rows_.copy(context_, y_, ahead);
  for (double k = 0; k < most_steps_; ++k) {
    multiply(0, ahead, coupling_);
    const double astray = columns_.sum(
        context_, [c = coupling_.data(), a = low.data(), b = high.data(), allowance](Index i) {
          c[i] -= clamped(c[i], a[i], b[i]);
          const double inset = b[i] - a[i] < kInfinity ? allowance * (b[i] - a[i]) / 2 : 0;
          return Sums<1>{std::fabs(c[i]) > inset ? 1.0 : 0.0};
        })[0];
    if (astray == 0 && k == 0) return;
    multiply(1, coupling_, image_);
    rows_.each(context_,
               [=, v = image_.data(), a = ahead.data()](Index i) { v[i] = a[i] - step * v[i]; });
    model_.side(1).project(context_, image_);
    rows_.each(context_,
               [v = image_.data(), a = ahead.data(), y = y_.data(), momentum = k / (k + 3)](
                   Index i) { a[i] = v[i] + momentum * (v[i] - y[i]), y[i] = v[i]; });
    if (astray == 0) return;
  }
}

// By the least change of y, which conjugate gradients find. Leaves Bᵀy in coupling_.
bool Repair::cancel_free_entries() {
  Vector is_free(columns_.size), direction(columns_.size);
  columns_.each(context_, [&](Index i) {
    const auto [low, high] = allowed(i);
    is_free[i] = low == high;
  });
  const auto residual = [&](Index i) { return is_free[i] * (coupling_[i] + f_.linear[i]); };
  const double goal = square(kRounding * rows_.norm(context_, y_));
  for (double steps = 0, last = kInfinity;; ++steps) {
    multiply(0, y_, coupling_);
    const double size =
        columns_.sum(context_, [&](Index i) { return Sums<1>{square(residual(i))}; })[0];
    if (!(size > goal) || steps >= most_steps_) return true;
    columns_.each(context_,
                  [&](Index i) { direction[i] = size / last * direction[i] - residual(i); });
    multiply(1, direction, image_);
    const double length = (last = size) / rows_.dot(context_, image_, image_);
    if (!(length < kInfinity)) return false;
    rows_.each(context_, [&](Index i) { y_[i] += length * image_[i]; });
  }
}

// Towards zero, until y is within its own sets and Bᵀy within the slopes.
void Repair::scale_into_sets() {
  rows_.copy(context_, y_, image_);
  model_.side(1).project(context_, image_);
  const auto excess = [](double value, double nearest) {
    return value != nearest && value * nearest > 0 ? value / nearest : 1;
  };
  const double factor =
      std::max({1.0, rows_.maximum(context_, [&](Index i) { return excess(y_[i], image_[i]); }),
                columns_.maximum(context_, [&](Index i) {
                  const auto [low, high] = allowed(i);
                  return low == high ? 1 : excess(coupling_[i], clamped(coupling_[i], low, high));
                })});
  rows_.each(context_, [&](Index i) { y_[i] /= factor; });
  model_.side(1).project(context_, y_);
}

}  // namespace

bool repair_dual(Context& context, Model& model, Magnitudes& magnitudes, PointView z,
                 double allowance, Vector& out) {
  const Space& rows = model.space(1);
  if (context.on_any_rank(!model.side(0).terms.empty()) || !context.on_any_rank(rows.size > 0))
    return false;
  rows.copy(context, z[1], out.require(rows.size));
  Repair repair(context, model, magnitudes, out);
  repair.approach(z[0], allowance);
  if (!repair.cancel_free_entries()) return false;
  repair.scale_into_sets();
  return true;
}

}  // namespace saddleslide
