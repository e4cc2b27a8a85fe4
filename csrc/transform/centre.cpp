#include "transform/centre.hpp"

#include "linalg/sparse_matrix.hpp"
#include "terms/entry.hpp"
#include "transform/restriction.hpp"

namespace saddleslide {
namespace {

class Centring final : public Transform {
 public:
  Centring(Model working, Index intercept, Vector shift)
      : intercept_(intercept), shift_(std::move(shift)) {
    working_ = std::move(working);
  }

  void forward(PointView z, Point& out) override { move(out = working_.new_point(), z, 1); }
  void undo(PointView z, Point& out) override { move(out, z, -1); }
  void undo_ray(int s, const double* ray, Point& out) override {
    move(out, {s ? nullptr : ray, s ? ray : nullptr}, -1);
  }
  bool resembles(const Transform& other, const Changes&) const override {
    return dynamic_cast<const Centring*>(&other);
  }

 private:
  void move(Point& out, PointView z, double sign) const {
    for (int s : kBlocks) {
      if (z[s]) std::copy_n(z[s], out[s].size(), out[s].data());
    }
    if (z[0])
      out[0][intercept_] +=
          sign * std::inner_product(z[0], z[0] + shift_.size(), shift_.data(), 0.0);
  }

  Index intercept_;
  Vector shift_;  // mean_j / c
};

bool is_free(const Side& f, Index j) {
  const Entry entry = Entry::of(f, j, 0, 0);
  return f.simple.role(j) == Role::kAlone && entry.curvature == 0 && f.linear[j] == 0 &&
         entry.low_slope == 0 && entry.high_slope == 0 && entry.low == -kInfinity &&
         entry.high == kInfinity;
}

}  // namespace

std::unique_ptr<Transform> centre(Context& context, Model& model) {
  Side& f = model.side(0);
  if (context.has_ranks() || model.program || f.terms.size() > 1 || fixable(f) == Fixable::kNone)
    return {};
  const bool in_term = !f.terms.empty();
  const Formula formula = in_term ? *f.terms[0]->formula() : Formula{model.coupling, 1};
  Operator& adjoint = *formula.matrix.adjoint;
  if ((in_term && !formula.losses) || !adjoint.unpacks() || (in_term && !model.into(0).unpacks()))
    return {};
  // A constant column and another must be full.
  if (adjoint.work() < 2 * static_cast<double>(adjoint.columns())) return {};
  const Selection columns = nearly_constant_columns(context, adjoint);
  in_term ? ++f.calls : model.products += 2;
  if (columns.size() < 2) return {};

  Csr matrix = adjoint.unpack(context);
  const auto is_full = [&](Index j) {
    return matrix.starts[j + 1] - matrix.starts[j] == matrix.columns;
  };
  const auto first = [&](Index j) { return matrix.values.begin() + matrix.starts[j]; };
  const auto intercept = std::find_if(columns.begin(), columns.end(), [&](Index j) {
    return is_full(j) && is_free(f, j) && std::equal(first(j) + 1, first(j + 1), first(j)) &&
           (!in_term || model.into(0).unpack_rows({j}).values.empty());
  });
  if (intercept == columns.end()) return {};
  Vector shift(f.size());
  for (const Index j : columns) {
    if (j == *intercept || !is_full(j)) continue;
    const double mean =
        std::accumulate(first(j), first(j + 1), 0.0) / static_cast<double>(matrix.columns);
    // A second constant column stays, or rounding would be all that is left of it.
    if (std::equal(first(j) + 1, first(j + 1), first(j))) continue;
    std::for_each(first(j), first(j + 1), [=](double& entry) { entry -= mean; });
    shift[j] = mean / *first(*intercept);
  }

  const LinearMap mirror = make_linear_map(matrix.view(), context);
  const LinearMap centred{mirror.adjoint, mirror.forward};
  Model working{{}, in_term ? model.coupling : centred};
  for (int s : kBlocks)
    working.sides[s] = with_terms(
        model.side(s), s == 0 && in_term ? std::vector{make_data_term(centred, formula.losses)}
                                         : model.side(s).terms);
  return std::make_unique<Centring>(std::move(working), *intercept, std::move(shift));
}

}  // namespace saddleslide
