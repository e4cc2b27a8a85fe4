// Reads a model into a Reduction, and builds the working model from what that leaves.
#include "transform/presolve/presolve.hpp"

#include "linalg/sparse_matrix.hpp"
#include "transform/presolve/reduction.hpp"
#include "transform/restriction.hpp"

namespace saddleslide {
namespace {

// A working model is not worth its copy unless it is smaller by this share, or has bounds in
// place of rows, which every method then meets exactly.
constexpr double kLeastGain = 0.05;
constexpr Index kRowsPerPoll = 100000;
constexpr Span kUnbounded{-kInfinity, kInfinity};

Span ends_of(const std::optional<Interval>& interval, Index i, Span otherwise) {
  return interval ? Span{interval->low[i], interval->high[i]} : otherwise;
}

// With y free or of one sign, and g linear on either side of zero, a row is a constraint.
Reduction::Row row_of(const Side& g, Index i) {
  const SimpleTerms& simple = g.simple;
  const bool alone = simple.role(i) == Role::kAlone;
  const Span y = alone ? ends_of(simple.box, i, kUnbounded) : kUnbounded,
             slopes = ends_of(simple.slopes, i, {0, 0});
  const bool constraint = alone && g.terms.empty() && g.diagonal[i] == 0 && simple.origin[i] == 0 &&
                          !(simple.barrier && (*simple.barrier)[i] > 0) &&
                          (y.low == 0 || y.low == -kInfinity) &&
                          (y.high == 0 || y.high == kInfinity);
  Reduction::Row row{kUnbounded, y};
  if (!(row.constraint = constraint)) return row;
  if (y.low < 0) row.range.low = g.linear[i] + slopes.low;
  if (y.high > 0) row.range.high = g.linear[i] + slopes.high;
  return row;
}

std::vector<Reduction::Column> columns_of(Context& context, const Side& f) {
  Vector curvature(f.size());
  f.curvature_diagonal(context, curvature);
  const bool has_loss = fixable(f) == Fixable::kAtZero;
  std::vector<Reduction::Column> columns;
  reserve_huge(columns, f.size());
  for (Index j = 0; j < f.size(); ++j) {
    if (j % kRowsPerPoll == 0) context.poll(kInfinity);
    Reduction::Column& column = columns.emplace_back();
    const Span slopes = ends_of(f.simple.slopes, j, {0, 0});
    column.bounds = ends_of(f.simple.box, j, kUnbounded);
    column.cost = f.linear[j];
    column.boundable = f.simple.role(j) == Role::kAlone && slopes.low == 0 && slopes.high == 0 &&
                       !f.simple.barrier;
    column.linear = column.boundable && curvature[j] == 0;
    column.in_loss = has_loss && curvature[j] > 0;
  }
  return columns;
}

// Nothing if it is `neutral` throughout, unless it is `needed`.
template <class EndsOf>
std::optional<Interval> interval(const Selection& kept, Span neutral, bool needed,
                                 const EndsOf& ends_of) {
  Vector low(static_cast<Index>(kept.size())), high(low.size());
  for (Index k = 0; k < low.size(); ++k) {
    const Span ends = ends_of(kept[k]);
    low[k] = ends.low, high[k] = ends.high;
    needed |= ends.low != neutral.low || ends.high != neutral.high;
  }
  if (!needed) return {};
  return Interval{Coefficient::compact(std::move(low)), Coefficient::compact(std::move(high))};
}

class Presolved final : public Transform {
 public:
  Presolved(Context& context, Model& model, Reduction& reduction, Pair<Selection> kept,
            const Csr& matrix);

  void forward(PointView z, Point& out) override;
  void undo(PointView z, Point& out) override { restore(z, false, out); }
  void undo_ray(int s, const double* ray, Point& out) override;
  bool resembles(const Transform& other, const Changes& changes) const override;

 private:
  void build_f(const Reduction& reduction);
  void build_g(const Reduction& reduction);
  void restore(PointView z, bool ray, Point& out);

  Context& context_;
  Model& model_;
  Pair<Selection> kept_;
  UndoStack undo_;
  Vector fixed_;  // the columns that are gone and not linear
  Vector gradient_, reduced_costs_, working_costs_;
  Tiling tiles_;
  double checksum_ = 0;  // of the matrix
};

Presolved::Presolved(Context& context, Model& model, Reduction& reduction, Pair<Selection> kept,
                     const Csr& matrix)
    : context_(context),
      model_(model),
      kept_(std::move(kept)),
      undo_(std::move(reduction.undo)),
      fixed_(model.space(0).size),
      gradient_(fixed_.size()),
      reduced_costs_(fixed_.size()),
      working_costs_(matrix.columns) {
  working_.program = model.program && !reduction.has_penalties;
  build_f(reduction);
  context.poll(kInfinity);
  build_g(reduction);
  context.poll(kInfinity);
  working_.coupling = make_linear_map(matrix.view(), context);
  tiles_ = Tiling(matrix.columns, {&working_.into(0)});
  for (std::size_t p = 0; p < matrix.values.size(); ++p)
    checksum_ += matrix.values[p] * (static_cast<double>(p) + 1e-3 * matrix.indices[p]);
}

void Presolved::build_f(const Reduction& reduction) {
  Side& f = model_.side(0);
  const auto& columns = reduction.columns;
  double constant = reduction.constant;
  for (Index j = 0; j < f.size(); ++j) {
    if (columns[j].gone && !columns[j].linear)
      constant -= f.linear[j] * (fixed_[j] = columns[j].bounds.low);
  }
  Vector costs(static_cast<Index>(kept_[0].size()));
  for (Index k = 0; k < costs.size(); ++k)
    costs[k] = columns[kept_[0][k]].cost - f.linear[kept_[0][k]];
  SimpleTerms simple = selected(context_, f.simple, kept_[0], f.size());
  simple.box = interval(kept_[0], kUnbounded, working_.program || simple.barrier,
                        [&](Index j) { return columns[j].bounds; });
  simple.slopes = interval(kept_[0], {0, 0}, false, [&](Index j) {
    return ends_of(f.simple.slopes, j, {0, 0}) + columns[j].slopes;
  });
  working_.sides[0] =
      restricted(context_, f, kept_[0], fixed_, std::move(costs), constant, std::move(simple));
}

// An equation is a linear term, except in a program, whose rows are all slopes.
void Presolved::build_g(const Reduction& reduction) {
  Side& g = model_.side(1);
  const auto& rows = reduction.rows;
  const auto is_linear = [&](Index i) {
    return !working_.program && rows[i].range.low == rows[i].range.high;
  };
  Vector linear(static_cast<Index>(kept_[1].size()));
  for (Index k = 0; k < linear.size(); ++k) {
    const Index i = kept_[1][k];
    linear[k] =
        rows[i].constraint ? (is_linear(i) ? rows[i].range.low : 0) - g.linear[i] : -rows[i].shift;
  }
  SimpleTerms simple = selected(context_, g.simple, kept_[1], g.size());
  simple.slopes = interval(kept_[1], {0, 0}, working_.program, [&](Index i) {
    return !rows[i].constraint ? ends_of(g.simple.slopes, i, {0, 0})
           : is_linear(i)      ? Span{0, 0}
                               : rows[i].range;
  });
  simple.box = interval(kept_[1], kUnbounded, simple.barrier.has_value(), [&](Index i) {
    return rows[i].constraint ? rows[i].prices : ends_of(g.simple.box, i, kUnbounded);
  });
  working_.sides[1] =
      restricted(context_, g, kept_[1], Vector(g.size()), std::move(linear), 0, std::move(simple));
}

void Presolved::forward(PointView z, Point& out) {
  Point merged = model_.new_point();
  model_.copy(context_, z, merged);
  undo_.forward(merged[0], merged[1]);
  for (int s : kBlocks) out[s] = selected(merged[s], kept_[s]);
}

void Presolved::restore(PointView z, bool ray, Point& out) {
  Side &f = model_.side(0), &working = working_.side(0);
  for (int s : kBlocks) {
    std::fill_n(out[s].data(), out[s].size(), 0.0);
    if (s == 0 && !ray) std::copy_n(fixed_.data(), f.size(), out[0].data());
    for (std::size_t k = 0; k < kept_[s].size(); ++k) out[s][kept_[s][k]] = z[s][k];
  }
  // These products are not counted, so that watching a run does not change its counts.
  const Pair<Index> calls{f.calls, working.calls};
  multiply(context_, working_.into(0), tiles_, z[1], working_costs_);
  std::fill_n(reduced_costs_.data(), f.size(), 0.0);
  if (!ray) working.gradient(context_, z[0], gradient_);
  for (Index k = 0; k < working.size(); ++k)
    reduced_costs_[kept_[0][k]] = working_costs_[k] + (ray ? 0 : gradient_[k]);
  f.gradient(context_, out[0], gradient_);
  for (Index j = 0; j < f.size(); ++j) gradient_[j] -= f.linear[j];
  f.calls = calls[0], working.calls = calls[1];
  undo_.undo({out[0], out[1], reduced_costs_, gradient_, ray, model_.program || model_.conic()});
  for (int s : kBlocks) {
    // Rounding must not leave the domain.
    const Side& side = model_.side(s);
    for (Index i = 0; !ray && i < side.size(); ++i) {
      const Span slopes = ends_of(side.simple.slopes, i, {0, 0}),
                 box = ends_of(side.simple.box, i, kUnbounded);
      const double origin = side.simple.origin[i];
      out[s][i] = clamped(clamped(out[s][i], box.low, box.high),
                          std::isinf(slopes.low) ? origin : -kInfinity,
                          std::isinf(slopes.high) ? origin : kInfinity);
    }
  }
}

void Presolved::undo_ray(int s, const double* ray, Point& out) {
  const Vector zeros(working_.space(1 - s).size);
  restore({s ? zeros : ray, s ? ray : zeros}, true, out);
}

bool Presolved::resembles(const Transform& other, const Changes& changes) const {
  const auto* twin = dynamic_cast<const Presolved*>(&other);
  const auto alike = [&](int s) {
    const SimpleTerms &a = working_.side(s).simple, &b = twin->working_.side(s).simple;
    return a.box.has_value() == b.box.has_value() && a.slopes.has_value() == b.slopes.has_value();
  };
  return twin && twin->kept_ == kept_ && twin->working_.program == working_.program && alike(0) &&
         alike(1) && (changes.coupling || twin->checksum_ == checksum_);
}

}  // namespace

std::unique_ptr<Transform> presolve(Context& context, Model& model) {
  const Side &f = model.side(0), &g = model.side(1);
  const bool linear_system = model.smooth() && f.quadratic() && g.quadratic();
  if (context.has_ranks() || linear_system || !model.into(1).unpacks() ||
      fixable(f) == Fixable::kNone || fixable(g) == Fixable::kNone)
    return {};
  Index first = 0;
  while (first < g.size() && !row_of(g, first).constraint) ++first;
  if (first == g.size()) return {};
  std::vector<Reduction::Row> rows;
  reserve_huge(rows, g.size());
  for (Index i = 0; i < g.size(); ++i) {
    if (i % kRowsPerPoll == 0) context.poll(kInfinity);
    rows.push_back(row_of(g, i));
  }
  Csr entries = model.into(1).unpack(context);
  context.poll(kInfinity);
  Reduction reduction(context, std::move(entries), std::move(rows), columns_of(context, f));
  const double before = reduction.size();
  reduction.reduce();
  if (reduction.size() > (1 - kLeastGain) * before && reduction.singleton_rows == 0) return {};

  Pair<Selection> kept;
  for (Index j = 0; j < f.size(); ++j) {
    if (!reduction.columns[j].gone) kept[0].push_back(j);
  }
  for (Index i = 0; i < g.size(); ++i) {
    if (!reduction.rows[i].gone) kept[1].push_back(i);
  }
  const Csr matrix = selected(context, reduction.by_rows, kept[1], kept[0]);
  return std::make_unique<Presolved>(context, model, reduction, std::move(kept), matrix);
}

}  // namespace saddleslide
