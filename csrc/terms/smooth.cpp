#include "terms/smooth.hpp"

namespace saddleslide {
namespace {

void scale_tile(Index count, double scale, double* values) {
  if (scale != 1) each(count, [=](Index i) { values[i] *= scale; });
}

class QuadraticTerm final : public SmoothTerm {
 public:
  QuadraticTerm(std::shared_ptr<Operator> matrix, std::optional<Vector> diagonal, double scale)
      : matrix_(std::move(matrix)), diagonal_(std::move(diagonal)), scale_(scale) {}

  void prepare(Context& context, const double* x, Image) override { matrix_->prepare(context, x); }
  void rows(Range tile, const double* x, double* out) const override {
    matrix_->multiply(tile, x, out);
    scale_tile(tile.size(), scale_, out);
  }
  const Operator* last_operator() const override { return matrix_.get(); }
  double work() const override { return matrix_->work(); }
  std::optional<Formula> formula() const override { return Formula{{matrix_, matrix_}, scale_}; }
  bool quadratic() const override { return true; }

  bool add_curvature_diagonal(Context&, double* out, const double*) override {
    if (!diagonal_) return false;
    for (Index i = 0; i < diagonal_->size(); ++i) out[i] += scale_ * (*diagonal_)[i];
    return true;
  }

 private:
  std::shared_ptr<Operator> matrix_;
  std::optional<Vector> diagonal_;
  double scale_;
};

class DataTerm final : public SmoothTerm {
 public:
  DataTerm(LinearMap matrix, std::shared_ptr<const Losses> losses)
      : matrix_(std::move(matrix)),
        losses_(std::move(losses)),
        slopes_(losses_->rows()),
        tiles_(losses_->rows(), {matrix_.forward.get()}) {}

  void prepare(Context& context, const double* x, Image image) override {
    matrix_.forward->prepare(context, x);
    context.each_tile(tiles_, [&](Range tile) {
      double* u = slopes_ + tile.begin;
      matrix_.forward->multiply(tile, x, u);
      if (image == Image::kGradient) return losses_->begin_slopes(tile, u);
      for (Index i = 0; i < tile.size(); ++i)
        u[i] *= has_curvature() ? losses_->curvature(tile.begin + i) : 0;
    });
    if (image == Image::kGradient) losses_->finish_slopes(context, slopes_);
    matrix_.adjoint->prepare(context, slopes_);
  }
  void rows(Range tile, const double*, double* out) const override {
    matrix_.adjoint->multiply(tile, slopes_, out);
  }
  bool shows_faults() const override { return matrix_.adjoint->has_entries(); }
  const Operator* last_operator() const override { return matrix_.adjoint.get(); }
  double work() const override {
    return matrix_.forward->work() + matrix_.adjoint->work() + losses_->work();
  }
  std::optional<Formula> formula() const override { return Formula{matrix_, 1, losses_}; }
  bool quadratic() const override { return losses_->kind == Loss::kSquares; }
  bool has_value() const override { return losses_->has_value(); }
  bool has_curvature() const override { return losses_->has_curvature(); }
  std::optional<double> stated_smoothness() const override {
    return has_curvature() ? std::optional(0.0) : std::nullopt;
  }

  bool add_curvature_diagonal(Context& context, double* out, const double* at) override {
    Operator& adjoint = *matrix_.adjoint;
    if (!adjoint.has_entries()) return false;
    if (at) {
      Vector image(slopes_.size());
      multiply(context, *matrix_.forward, tiles_, at, image);
      losses_->curvature_near(context, image, slopes_);
    } else {
      for (Index i = 0; i < slopes_.size(); ++i) slopes_[i] = losses_->curvature(i);
    }
    Vector diagonal(adjoint.rows());
    multiply(context, adjoint, Tiling(adjoint.rows(), {&adjoint}), slopes_, diagonal,
             Entries::kSquared);
    for (Index i = 0; i < diagonal.size(); ++i) out[i] += diagonal[i];
    return true;
  }

 private:
  LinearMap matrix_;
  std::shared_ptr<const Losses> losses_;
  Vector slopes_;
  Tiling tiles_;
};

class GradientTerm final : public SmoothTerm {
 public:
  GradientTerm(Index size, Callback gradient, std::optional<Callback> value,
               std::optional<double> smoothness, double scale)
      : gradient_(size, size, std::move(gradient)),
        value_(std::move(value)),
        smoothness_(smoothness),
        scale_(scale) {}

  void prepare(Context& context, const double* x, Image image) override {
    active_ = image == Image::kGradient;
    if (active_) gradient_.prepare(context, x);
  }
  void rows(Range tile, const double* x, double* out) const override {
    if (!active_) return void(std::fill_n(out, tile.size(), 0.0));
    gradient_.multiply(tile, x, out, Entries::kSigned);
    scale_tile(tile.size(), scale_, out);
  }
  bool shows_faults() const override { return true; }
  const Operator* last_operator() const override { return &gradient_; }
  double work() const override { return gradient_.work(); }
  bool quadratic() const override { return false; }
  bool has_value() const override { return value_.has_value(); }
  double stated_value(Context& context, const double* x) const override {
    double value = kNoValue;
    if (value_) (*value_)(context, x, gradient_.columns(), &value, 1);
    return scale_ * value;
  }
  bool has_curvature() const override { return false; }
  std::optional<double> stated_smoothness() const override {
    return smoothness_ ? std::optional(scale_ * *smoothness_) : std::nullopt;
  }
  bool add_curvature_diagonal(Context&, double*, const double*) override { return false; }

 private:
  CallbackOperator gradient_;
  std::optional<Callback> value_;
  std::optional<double> smoothness_;
  double scale_;
  bool active_ = false;
};

}  // namespace

std::shared_ptr<SmoothTerm> make_quadratic(std::shared_ptr<Operator> matrix,
                                           std::optional<Vector> diagonal, double scale) {
  return std::make_shared<QuadraticTerm>(std::move(matrix), std::move(diagonal), scale);
}

std::shared_ptr<SmoothTerm> make_data_term(LinearMap matrix, std::shared_ptr<const Losses> losses) {
  return std::make_shared<DataTerm>(std::move(matrix), std::move(losses));
}

std::shared_ptr<SmoothTerm> make_gradient_term(Index size, Callback gradient,
                                               std::optional<Callback> value,
                                               std::optional<double> smoothness, double scale) {
  return std::make_shared<GradientTerm>(size, std::move(gradient), std::move(value), smoothness,
                                        scale);
}

}  // namespace saddleslide
