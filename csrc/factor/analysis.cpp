#include "factor/analysis.hpp"

#include <algorithm>
#include <numeric>

#include "factor/dissection.hpp"
#include "factor/tree.hpp"

namespace saddleslide {
namespace {

// Dissection is tried once the factorisations take this many flops per visit that it would make.
constexpr double kFlopsPerVisit = 250;
// It seldom divides the entries by more than this.
constexpr double kMostSaving = 3;
// The factors by which a forecast changes the work allowed at most.
constexpr double kLeastWork = 0.125, kMostWork = 3;
constexpr Row kPanelsPerPoll = 32;

std::optional<Tree> by_minimum_degree(const Symmetric& matrix, const RowGraph& rows,
                                      const Budget& budget, Index& work, Context& context) {
  const Row size = rows.graph.size();
  const Index before = work;
  const auto progress = [&](Index visits, double entries, double flops) {
    context.poll(before + visits - std::exchange(work, before + visits));
    return work <= budget.work_for(flops) && entries <= kMostSaving * budget.entries;
  };
  const std::optional<Ordering> ordering = minimum_degree(rows.graph, size, progress);
  if (!ordering) return {};
  return elimination_tree(matrix, rows.expand(ordering->order), context);
}

// Replaces `tree` if dissection is worth a try, and gives fewer flops or, near the budget, entries.
bool improve_by_dissection(const Symmetric& matrix, RowGraph& rows, const Budget& budget,
                           Tree& tree, Analysis& analysis, Context& context) {
  Index& work = analysis.ordering_work;
  constexpr double kFewestVisitsPerEntry = 4, kPadding = 1.25;
  const bool fits = kPadding * tree.entries() <= budget.entries;
  const double worth = fits ? budget.factorisations * tree.flops() / kFlopsPerVisit : kInfinity;
  const double allowed = std::min(worth, budget.work_for(tree.flops()) - work);
  const auto affords = [&](double visits) {
    analysis.hurried = allowed < visits && visits <= worth;
    return visits <= allowed;
  };
  if (!affords(kFewestVisitsPerEntry * rows.graph.edges())) return false;
  merge_twins(rows, context);
  if (!affords(dissection_work(rows.graph))) return false;
  const Ordering ordering = nested_dissection(rows.graph, context);
  work += ordering.work;
  Tree dissected = elimination_tree(matrix, rows.expand(ordering.order), context);
  if (dissected.entries() > budget.entries) return false;
  if (fits ? dissected.flops() >= tree.flops() : dissected.entries() >= tree.entries())
    return false;
  tree = std::move(dissected);
  return true;
}

// Lone columns that each fill much of their common parent, such as the rows of a dense data matrix,
// are linked into short chains. A chain becomes one panel, whose update is a matrix product.
void chain_siblings(Tree& tree) {
  constexpr double kLeastShare = 0.4;
  constexpr Row kShortestParent = 12, kShortestChain = 4, kLongestChain = 32;
  Rows tallest_child(tree.size(), 0), count(tree.size(), 0), lone;
  for (Row j = 0; j < tree.size(); ++j) {
    const Row parent = tree.parent[j];
    if (parent == kNone) continue;
    tallest_child[parent] = std::max(tallest_child[parent], tree.height[j]);
    if (tree.height[parent] < kShortestParent) continue;
    if (tallest_child[j] > kLeastShare * tree.height[j]) continue;
    if (tree.height[j] < kLeastShare * tree.height[parent]) continue;
    lone.push_back(j);
    ++count[parent];
  }
  Rows head(tree.size(), kNone);
  for (auto j = lone.rbegin(); j != lone.rend(); ++j) {
    const Row parent = tree.parent[*j], base = tree.height[parent];
    if (count[parent] < kShortestChain) continue;
    const Row longest = std::clamp(base / 4, kShortestChain, kLongestChain);
    Row above = std::exchange(head[parent], *j);
    if (above == kNone || tree.height[above] - base == longest) above = parent;
    tree.parent[*j] = above;
    tree.height[*j] = tree.height[above] + 1;
  }
}

// A column joins the panel of its child while the zeros that this stores stay few. Very short
// columns are quicker alone. Returns the entries that the panels will store at most.
double form_panels(const Tree& tree, std::vector<Panel>& panels) {
  constexpr Row kShortestPanel = 5;
  double entries = 0;
  for (Row first = 0, end; first < tree.size(); first = end) {
    double needed = tree.height[first];
    for (end = first + 1; end < tree.size() && end - first < kMaxWidth; ++end) {
      if (tree.parent[end - 1] != end || tree.height[first] < kShortestPanel) break;
      const double width = end - first + 1;
      const double stored = width * (tree.height[end] + (width - 1) / 2);
      needed += tree.height[end];
      if (stored > (width <= 8 ? 1.25 : 1.08) * needed) break;
    }
    const Row width = end - first, height = tree.height[end - 1] + width - 1;
    panels.push_back({first, width, height, kNone, 0, 0});
    entries += 1.0 * width * height;
  }
  return entries;
}

// A panel's rows are those of its columns in the matrix, and those that its children pass on.
void list_rows(const Symmetric& matrix, const Tree& tree, const Rows& panel_of, Analysis& analysis,
               Context& context) {
  std::vector<Panel>& panels = analysis.panels;
  const Row count = static_cast<Row>(panels.size());
  Index most_rows = 0, work = 0;
  for (const Panel& panel : panels) most_rows += panel.height;
  analysis.rows.reserve(most_rows);
  analysis.placements.reserve(matrix.entries() / 2);
  analysis.placements_at.assign(count + 1, 0);
  Rows last_child(count, kNone), sibling(count), listed_in(tree.size(), kNone), place(tree.size());
  Rows own, added;
  for (Row t = 0; t < count; ++t) {
    Panel& panel = panels[t];
    const auto each_entry = [&](auto visit) {
      for (Row j = 0; j < panel.width; ++j) {
        const Row row = tree.order[panel.first + j];
        for (Index p = matrix.start[row]; p < matrix.start[row + 1]; ++p) {
          const Row i = tree.position[matrix.column[p]];
          if (i > panel.first + j) visit(i, j, p);
        }
      }
    };
    const auto is_new = [&](Row i) { return std::exchange(listed_in[i], t) != t; };
    own.clear(), added.clear();
    for (Row j = panel.first; j < panel.first + panel.width; ++j) {
      listed_in[j] = t;
      own.push_back(j);
    }
    // The last child is the tallest, and its rows are in order already.
    for (Row s = last_child[t]; s != kNone; s = sibling[s]) {
      const Row* rows = &analysis.rows[panels[s].rows_at];
      for (Row k = panels[s].width; k < panels[s].height; ++k) {
        if (is_new(rows[k])) (s == last_child[t] ? own : added).push_back(rows[k]);
      }
    }
    each_entry([&](Row i, Row, Index) {
      if (is_new(i)) added.push_back(i);
    });
    std::sort(added.begin(), added.end());
    panel.rows_at = static_cast<Index>(analysis.rows.size());
    panel.height = static_cast<Row>(own.size() + added.size());
    std::merge(own.begin(), own.end(), added.begin(), added.end(),
               std::back_inserter(analysis.rows));
    const Row* rows = &analysis.rows[panel.rows_at];
    if (panel.height > panel.width) {
      panel.parent = panel_of[tree.parent[panel.first + panel.width - 1]];
      sibling[t] = std::exchange(last_child[panel.parent], t);
    }

    panel.values_at = analysis.entries;
    analysis.entries += Index{panel.width} * panel.height;
    for (Row j = 0; j < panel.width; ++j) analysis.flops += square(panel.height - j);
    for (Row k = 0; k < panel.height; ++k) place[rows[k]] = k;
    each_entry([&](Row i, Row j, Index p) {
      analysis.placements.push_back({p, panel.values_at + Index{j} * panel.height + place[i]});
    });
    analysis.placements_at[t + 1] = static_cast<Index>(analysis.placements.size());
    work += 4 * (panel.height + analysis.placements_at[t + 1] - analysis.placements_at[t]);
    if (t % kPanelsPerPoll == 0) context.poll(std::exchange(work, 0));
  }
  context.poll(work);
}

void list_overlaps(const Rows& panel_of, Analysis& analysis, Context& context) {
  const Row count = static_cast<Row>(analysis.panels.size());
  const auto each_overlap = [&](auto visit) {
    Index work = 0;
    for (Row s = 0; s < count; ++s) {
      const Panel& source = analysis.panels[s];
      const Row* rows = &analysis.rows[source.rows_at];
      for (Row from = source.width, end = from; from < source.height; from = end) {
        const Row target = panel_of[rows[from]];
        while (end < source.height && panel_of[rows[end]] == target) ++end;
        visit(target, Overlap{s, from, end - from});
      }
      work += source.height;
      if (s % kPanelsPerPoll == 0) context.poll(std::exchange(work, 0));
    }
  };
  std::vector<Index>& at = analysis.overlaps_at;
  at.assign(count + 2, 0);
  each_overlap([&](Row target, Overlap) { ++at[target + 2]; });
  std::partial_sum(at.begin(), at.end(), at.begin());
  analysis.overlaps.resize(at.back());
  each_overlap([&](Row target, Overlap overlap) { analysis.overlaps[at[target + 1]++] = overlap; });
  at.pop_back();
}

}  // namespace

double Budget::work_for(double expected_flops) const {
  return flops > 0 ? work * clamped(flops / (1 + expected_flops), kLeastWork, kMostWork) : work;
}

std::optional<Analysis> analyse(const Symmetric& matrix, const Budget& budget, Context& context) {
  Analysis analysis;
  RowGraph rows = row_graph(matrix, context);
  while (peel(rows, analysis.ordering_work, budget.work, budget.entries, context)) continue;
  std::optional<Tree> tree =
      by_minimum_degree(matrix, rows, budget, analysis.ordering_work, context);
  if (!tree || tree->entries() > kMostSaving * budget.entries) return {};
  analysis.dissected = improve_by_dissection(matrix, rows, budget, *tree, analysis, context);
  rows = {};
  if (tree->entries() > budget.entries) return {};
  chain_siblings(*tree);
  tree->postorder();
  if (form_panels(*tree, analysis.panels) > budget.entries) return {};
  Rows panel_of(tree->size());
  Row t = 0;
  for (const Panel& panel : analysis.panels) std::fill_n(&panel_of[panel.first], panel.width, t++);
  list_rows(matrix, *tree, panel_of, analysis, context);
  list_overlaps(panel_of, analysis, context);
  analysis.order = std::move(tree->order);
  return analysis;
}

}  // namespace saddleslide
