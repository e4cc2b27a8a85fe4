#include "methods/krylov/gmres.hpp"

namespace saddleslide {
namespace {

constexpr Index kGroup = 4;   // Basis vectors in one loop.
constexpr Index kBatch = 16;  // And in one reduction.
static_assert(kBatch <= Context::kMostSums);

}  // namespace

template <class Entry>
Gmres<Entry>::Gmres(KktSystem& system)
    : system_(system),
      context_(system.context()),
      space_(system.space()),
      stride_((space_.size / 16 | 1) * 16 + 32),
      columns_(kMostSteps) {
  for (Vector* v : {&weights_, &image_, &argument_, &direction_}) *v = Vector(space_.size);
}

template <class Entry>
void Gmres<Entry>::use(Preconditioner& preconditioner) {
  preconditioner_ = &preconditioner;
  most_steps_ = kLong && !preconditioner.has_outliers ? kMostSteps / 2 : kMostSteps;
  basis_.require(most_steps_ * stride_ * Index{sizeof(Entry)} / 8);
  space_.each(context_, [w = weights_.data(), m = preconditioner.inverse_diagonal.data()](Index i) {
    w[i] = std::sqrt(m[i]);
  });
}

// basis(k) = image / length, and the next argument is that without its weights.
template <class Entry>
void Gmres<Entry>::store(Index k, double length) {
  space_.each(context_, [v = basis(k), from = image_.data(), by = 1 / length, w = weights_.data(),
                         next = argument_.data()](Index i) {
    v[i] = static_cast<Entry>(by * from[i]);
    next[i] = v[i] / w[i];
  });
}

template <class Entry>
double Gmres<Entry>::subtract(const double* factors, Index count, double* w) {
  const double squares = context_.sum(space_.tiles, [&](Range tile) {
    double* out = w + tile.begin;
    for (Index k = 0; k < count; k += kGroup) {
      // A short group repeats its last vector, with a factor of zero.
      std::array<const Entry*, kGroup> v;
      Sums<kGroup> f;
      for (Index g = 0; g < kGroup; ++g) {
        v[g] = basis(std::min(k + g, count - 1)) + tile.begin;
        f[g] = k + g < count ? factors[k + g] : 0;
      }
      each(tile.size(), [=](Index i) {
        out[i] -= (f[0] * v[0][i] + f[1] * v[1][i]) + (f[2] * v[2][i] + f[3] * v[3][i]);
      });
    }
    return sum_each(tile.size(), [=](Index i) { return Sums<1>{square(out[i])}; });
  })[0];
  context_.poll((kWorkPerEntry * count + 1) * space_.size);
  return std::sqrt(squares);
}

template <class Entry>
Recurrence::State Gmres<Entry>::begin(const double* r) {
  steps_ = 0;
  const double squares =
      space_.sum(context_, [=, out = image_.data(), w = weights_.data()](Index i) {
        out[i] = w[i] * r[i];
        return Sums<1>{square(out[i])};
      })[0];
  rhs_[0] = first_estimate_ = estimate_ = std::sqrt(squares);
  if (!(estimate_ > 0 && estimate_ < kInfinity)) return State::kSpent;
  store(0, estimate_);
  return State::kRunning;
}

template <class Entry>
void Gmres<Entry>::measure(Index count, double* overlaps) {
  for (Index first = 0; first < count; first += kBatch) {
    const Index end = std::min(count, first + kBatch);
    const Sums<kBatch> batch = context_.sum(space_.tiles, [&](Range tile) {
      const double* w = image_ + tile.begin;
      Sums<kBatch> sums{};
      for (Index k = first; k < end; k += kGroup) {
        std::array<const Entry*, kGroup> v;
        for (Index g = 0; g < kGroup; ++g) v[g] = basis(std::min(k + g, end - 1)) + tile.begin;
        const Sums<kGroup> group = sum_each(tile.size(), [=](Index i) {
          return Sums<kGroup>{w[i] * v[0][i], w[i] * v[1][i], w[i] * v[2][i], w[i] * v[3][i]};
        });
        std::copy(group.begin(), group.end(), &sums[k - first]);
      }
      return sums;
    });
    std::copy_n(batch.begin(), end - first, overlaps + first);
  }
  context_.poll((kWorkPerEntry * count + 1) * space_.size);
}

template <class Entry>
Recurrence::State Gmres<Entry>::step() {
  preconditioner_->apply_unsymmetric(argument_, direction_);
  system_.apply(direction_, image_);
  space_.each(context_, [v = image_.data(), w = weights_.data()](Index i) { v[i] *= w[i]; });
  const Index j = steps_, count = j + 1;
  double* column = columns_[j].data();
  measure(count, column);
  double length = subtract(column, count, image_);
  if constexpr (kLong) {
    double rest[kMostSteps];
    measure(count, rest);
    length = subtract(rest, count, image_);
    for (Index k = 0; k < count; ++k) column[k] += rest[k];
  }

  for (Index k = 0; k < j; ++k) {
    const double upper = column[k], lower = column[k + 1];
    column[k] = cosines_[k] * upper + sines_[k] * lower;
    column[k + 1] = cosines_[k] * lower - sines_[k] * upper;
  }
  const double pivot = std::hypot(column[j], length);
  if (!(pivot > 0 && pivot < kInfinity)) return State::kSpent;
  cosines_[j] = column[j] / pivot, sines_[j] = length / pivot;
  column[j] = pivot;
  rhs_[j + 1] = -sines_[j] * rhs_[j];
  rhs_[j] *= cosines_[j];
  estimate_ = std::abs(rhs_[j + 1]);
  if (++steps_ == most_steps_ || estimate_ <= kDepth * first_estimate_) return State::kSpent;
  store(steps_, length);
  return State::kRunning;
}

// e = M⁻¹ W⁻¹ V y, where y solves the rotated triangle. `argument_` stays for the next step.
template <class Entry>
void Gmres<Entry>::add_to(const double* base, double sign, double* out) {
  double y[kMostSteps];
  for (Index k = steps_ - 1; k >= 0; --k) {
    y[k] = rhs_[k];
    for (Index l = k + 1; l < steps_; ++l) y[k] -= columns_[l][k] * y[l];
    y[k] /= columns_[k][k];
  }
  space_.fill(context_, 0, image_);
  subtract(y, steps_, image_);
  space_.each(context_, [v = image_.data(), w = weights_.data()](Index i) { v[i] /= -w[i]; });
  preconditioner_->apply_unsymmetric(image_, direction_);
  space_.each(context_, [=, e = direction_.data()](Index i) { out[i] = base[i] + sign * e[i]; });
}

template class Gmres<float>;
template class Gmres<double>;

}  // namespace saddleslide
