#include "transform/restriction.hpp"

#include <utility>

#include "linalg/halo_operator.hpp"
#include "linalg/sparse_matrix.hpp"
#include "terms/entry.hpp"

namespace saddleslide {
namespace {

Index count(const Selection& kept) { return static_cast<Index>(kept.size()); }

std::optional<Interval> selected(const std::optional<Interval>& all, const Selection& kept) {
  if (!all) return {};
  return Interval{selected(all->low, kept), selected(all->high, kept)};
}

Coefficient sum(const Context& context, const Coefficient& all, const Selection& kept,
                const Vector& more) {
  Vector total(count(kept));
  for (Index k = 0; k < total.size(); ++k) total[k] = all[kept[k]] + more[k];
  return context.has_ranks() ? Coefficient(std::move(total))
                             : Coefficient::compact(std::move(total));
}

// The core branches on a plain zero, so no rank may be the only one to find that.
Coefficient selected(const Context& context, const Coefficient& all, const Selection& kept) {
  return context.has_ranks() && !all.uniform()
             ? Coefficient(saddleslide::selected(all.on({}), kept))
             : saddleslide::selected(all, kept);
}

Selection everything(Index size) {
  Selection all(size);
  std::iota(all.begin(), all.end(), 0);
  return all;
}

// `local` is the block of `whole` on this rank's own `rows` and `columns`. Adds the block on the
// columns that the other ranks keep.
std::shared_ptr<Operator> with_halo(Context& context, std::shared_ptr<Operator> local,
                                    Operator& whole, const Selection& rows,
                                    const Selection& columns) {
  auto* const joined = dynamic_cast<HaloOperator*>(&whole);
  if (!joined) return local;
  std::vector<double> numbers(whole.columns(), -1);
  Index next = context.first_of(count(columns));
  for (const Index j : columns) numbers[j] = static_cast<double>(next++);
  joined->prepare(context, numbers.data());
  const Csr remote = joined->remote().unpack_rows(rows);
  std::vector<char> is_touched(remote.columns);
  for (const std::int32_t j : remote.indices) is_touched[j] = true;
  Selection fetched, wanted;
  for (Index j = 0; j < remote.columns; ++j) {
    if (is_touched[j] && joined->inbox()[j] >= 0)
      fetched.push_back(j), wanted.push_back(static_cast<Index>(joined->inbox()[j]));
  }
  Exchange exchange = context.network().connect(count(columns), wanted);
  const Csr part = selected(context, remote, everything(remote.rows()), fetched);
  return std::make_shared<HaloOperator>(std::move(local), make_sparse_matrix(part.view(), context),
                                        std::move(exchange));
}

LinearMap with_halos(Context& context, const LinearMap& local, const LinearMap& whole,
                     const Selection& rows, const Selection& columns) {
  return {with_halo(context, local.forward, *whole.forward, rows, columns),
          with_halo(context, local.adjoint, *whole.adjoint, columns, rows)};
}

// A quadratic's products with the fixed entries go to `linear` and `constant`.
std::shared_ptr<SmoothTerm> restricted(Context& context, const Formula& formula,
                                       const Selection& kept, const double* fixed, Vector& linear,
                                       double& constant) {
  if (formula.losses) {
    const LinearMap mirror =
        make_linear_map(local_part(*formula.matrix.adjoint).unpack_rows(kept).view(), context);
    return make_data_term(with_halos(context, {mirror.adjoint, mirror.forward}, formula.matrix,
                                     everything(formula.losses->rows()), kept),
                          formula.losses);
  }
  Operator& whole = *formula.matrix.forward;
  Vector image(whole.rows()), diagonal(count(kept));
  multiply(context, whole, Tiling(whole.rows(), {&whole}), fixed, image);
  for (Index i = 0; i < image.size(); ++i) constant += formula.scale / 2 * fixed[i] * image[i];
  const Csr part =
      selected(context, local_part(whole).unpack_rows(kept), everything(count(kept)), kept);
  for (Index k = 0; k < count(kept); ++k) {
    linear[k] += formula.scale * image[kept[k]];
    for (Index p = part.starts[k]; p < part.starts[k + 1]; ++p)
      diagonal[k] += part.indices[p] == k ? part.values[p] : 0;
  }
  return make_quadratic(
      with_halo(context, make_sparse_matrix(part.view(), context), whole, kept, kept),
      std::move(diagonal), formula.scale);
}

}  // namespace

Fixable fixable(const Side& side) {
  Fixable answer = side.simple.has(Joint::kCallback) ? Fixable::kNone : Fixable::kAnywhere;
  for (const auto& term : side.terms) {
    const std::optional<Formula> formula = term->formula();
    if (!formula || !local_part(*formula->matrix.adjoint).unpacks()) return Fixable::kNone;
    if (formula->losses) answer = std::min(answer, Fixable::kAtZero);
  }
  return answer;
}

Vector selected(const double* all, const Selection& kept) {
  Vector some(count(kept));
  for (Index k = 0; k < some.size(); ++k) some[k] = all[kept[k]];
  return some;
}

Coefficient selected(const Coefficient& all, const Selection& kept) {
  return all.uniform() ? Coefficient(all[0]) : Coefficient::compact(selected(all.on({}), kept));
}

SimpleTerms selected(const Context& context, const SimpleTerms& all, const Selection& kept,
                     Index size) {
  SimpleTerms some;
  some.slopes = selected(all.slopes, kept);
  some.box = selected(all.box, kept);
  some.origin = selected(context, all.origin, kept);
  if (all.barrier) some.barrier = selected(*all.barrier, kept);
  if (!all.joined()) return some;
  const Subset subset(kept, size);
  for (const Groups& groups : all.joints()) {
    std::vector<Index> starts{0}, members, numbers;
    for (Index k = 0; k < groups.count(); ++k) {
      groups[k].each([&](Index i) {
        if (subset.has(i)) members.push_back(subset.place(i));
      });
      if (count(members) == starts.back()) continue;
      starts.push_back(count(members));
      numbers.push_back(k);
    }
    if (numbers.empty() && !context.has_ranks()) continue;  // All ranks have the same terms.
    if (groups.whole()) numbers = {0};
    Coefficient amount = selected(groups.amount, numbers);
    std::optional<Groups> part;
    if (groups.whole() || (groups.width > 0 && count(members) == groups.entries())) {
      const Range range = Range{0, count(members)}.shifted(members.empty() ? 0 : members[0]);
      part.emplace(groups.joint, range, groups.width, std::move(amount), std::nullopt);
    } else {
      part.emplace(groups.joint, std::move(starts), std::move(members), std::move(amount));
    }
    part->caps = selected(groups.caps, kept), part->rows = groups.rows;
    some.add(std::move(*part), count(kept));
  }
  return some;
}

std::vector<Range> cut_into_parts(const Csr& matrix, const Selection& rows) {
  return cut_into_parts(
      count(rows), [&](Index k) { return matrix.starts[rows[k] + 1] - matrix.starts[rows[k]]; });
}

Csr selected(const Workers& workers, const Csr& matrix, const Selection& rows,
             const Selection& columns) {
  const Subset subset(columns, matrix.columns);
  const std::vector<Range> parts = cut_into_parts(matrix, rows);
  const auto each_row = [&](const auto& body) {
    workers.each(static_cast<Index>(parts.size()), [&](Index part) {
      for (Index k = parts[part].begin; k < parts[part].end; ++k) body(k, matrix.starts[rows[k]]);
    });
  };
  Csr some;
  some.columns = count(columns);
  some.starts.resize(rows.size() + 1);
  each_row([&](Index k, Index p) {
    std::int32_t size = 0;
    for (; p < matrix.starts[rows[k] + 1]; ++p) size += subset.has(matrix.indices[p]);
    some.starts[k + 1] = size;
  });
  std::partial_sum(some.starts.begin(), some.starts.end(), some.starts.begin());
  some.resize(workers, some.starts.back());
  each_row([&](Index k, Index p) {
    // Every entry is written, and only those that are kept advance the position.
    const Index first = some.starts[k], end = some.starts[k + 1];
    for (Index to = first; to < end; ++p) {
      some.values[to] = matrix.values[p];
      to += subset.has(some.indices[to] = matrix.indices[p]);
    }
    for (Index at = first; at < end; ++at) some.indices[at] = subset.place(some.indices[at]);
  });
  return some;
}

std::shared_ptr<Side> restricted(Context& context, Side& side, const Selection& kept,
                                 const double* fixed, Vector linear, double constant,
                                 SimpleTerms simple) {
  std::vector<std::shared_ptr<SmoothTerm>> terms = side.terms;
  if (context.on_any_rank(count(kept) < side.size())) {
    for (auto& term : terms)
      term = restricted(context, *term->formula(), kept, fixed, linear, constant);
  }
  auto next = kept.begin();
  for (Index i = 0; i < side.size(); ++i) {
    if (next != kept.end() && *next == i) {
      ++next;
    } else {
      constant += side.quadratic_value(i, fixed[i]) + Entry::of(side, i, fixed[i], 0).value();
    }
  }
  const Squares& all = side.squares;
  Squares squares{
      selected(all.weight, kept), selected(all.centre, kept), all.constant + constant, {}};
  if (all.tilt) squares.tilt = sum(context, *all.tilt, kept, linear);
  return std::make_shared<Side>(side.name, Space(count(kept), context.first_of(count(kept))),
                                std::move(terms), selected(context, side.diagonal, kept),
                                sum(context, side.linear, kept, linear), std::move(simple),
                                std::move(squares));
}

Restriction::Restriction(Context& context, Model& model, const Csr& coupling, Pair<Selection> kept,
                         PointView z)
    : kept_(std::move(kept)), fixed_(model.new_point()) {
  model.copy(context, z, fixed_);
  for (int s : kBlocks) {
    for (const Index i : kept_[s]) fixed_[s][i] = 0;
  }
  const Pair<Tiling> tiles = model.product_tiles();
  for (int s : kBlocks) {
    Side& side = model.side(s);
    Vector image(side.size());
    if (model.space(1 - s).norm(context, fixed_[1 - s]) > 0)
      model.multiply(context, s, tiles[s], fixed_[1 - s], image);
    Vector linear = selected(image, kept_[s]);
    for (Index k = 0; k < linear.size(); ++k) linear[k] *= kSign[s];
    SimpleTerms simple = selected(context, side.simple, kept_[s], side.size());
    if (s == 1 && model.program) {
      // A program keeps its right-hand sides in the slopes.
      Vector low = selected(side.simple.slopes->low, kept_[s]).expanded(linear.size()),
             high = selected(side.simple.slopes->high, kept_[s]).expanded(linear.size());
      for (Index k = 0; k < linear.size(); ++k)
        low[k] += linear[k], high[k] += std::exchange(linear[k], 0);
      simple.slopes =
          Interval{Coefficient::compact(std::move(low)), Coefficient::compact(std::move(high))};
    }
    double constant = 0;
    for (Index i = 0; s == 0 && i < side.size(); ++i) constant += fixed_[0][i] * image[i];
    working_.sides[s] = restricted(context, side, kept_[s], fixed_[s], std::move(linear), constant,
                                   std::move(simple));
  }
  Workers(context).poll();
  working_.coupling = with_halos(
      context, make_linear_map(selected(context, coupling, kept_[1], kept_[0]).view(), context),
      model.coupling, kept_[1], kept_[0]);
  working_.program = model.program;
}

void Restriction::forward(PointView z, Point& out) {
  for (int s : kBlocks) out[s] = selected(z[s], kept_[s]);
}

void Restriction::undo(PointView z, Point& out) {
  for (int s : kBlocks) {
    std::copy_n(fixed_[s].data(), fixed_[s].size(), out[s].data());
    for (Index k = 0; k < count(kept_[s]); ++k) out[s][kept_[s][k]] = z[s][k];
  }
}

void Restriction::spread(int s, const double* values, Vector& out) const {
  std::fill_n(out.data(), out.size(), 0.0);
  for (Index k = 0; k < count(kept_[s]); ++k) out[kept_[s][k]] = values[k];
}

void Restriction::undo_ray(int s, const double* ray, Point& out) { spread(s, ray, out[s]); }

}  // namespace saddleslide
