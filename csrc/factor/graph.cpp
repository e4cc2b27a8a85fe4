#include "factor/graph.hpp"

#include <algorithm>
#include <cmath>

namespace saddleslide {
namespace {

// A round of peeling takes this share of the nodes at least. None has more neighbours than the
// second number, or the third times the median: a column that joins many blocks must wait.
constexpr double kLeastPeeled = 0.2;
constexpr Row kLongestPeeled = 32;
constexpr double kMedians = 1.5;
// Peeling reads lists in order, so this many of its entries cost one visit.
constexpr Index kEntriesPerVisit = 3;

std::uint64_t scrambled(Row i) {
  const std::uint64_t product = (i + std::uint64_t{1}) * 0x9E3779B97F4A7C15;
  return product ^ (product >> 29);
}

Row longest_to_peel(const Graph& graph) {
  std::array<Row, kLongestPeeled + 1> count{};
  for (Row i = 0; i < graph.size(); ++i) ++count[std::min(graph.degree(i), kLongestPeeled)];
  Row median = 0;
  for (Row below = count[0]; 2 * Index{below} < graph.size();) below += count[++median];
  return std::min(static_cast<Row>(kMedians * median) + 1, kLongestPeeled);
}

Rows first_rows_of(const RowGraph& rows, const Rows& nodes) {
  Rows first(nodes.size());
  for (std::size_t k = 0; k < nodes.size(); ++k) first[k] = rows.first_row[nodes[k]];
  return first;
}

}  // namespace

Graph subgraph(const Graph& graph, const Rows& nodes, const Rows& new_name) {
  Graph part;
  Index most_edges = 0;
  for (Row i : nodes) most_edges += graph.degree(i);
  part.neighbour.reserve(most_edges);
  for (Row i : nodes) {
    for (Row j : graph.around(i)) {
      if (new_name[j] != kNone) part.neighbour.push_back(new_name[j]);
    }
    part.close_node(graph.weight[i]);
  }
  return part;
}

Rows RowGraph::expand(const Rows& node_order) const {
  Rows order = peeled_rows;
  order.reserve(next_row.size());
  for (Row node : node_order) {
    for (Row i = first_row[node]; i != kNone; i = next_row[i]) order.push_back(i);
  }
  order.insert(order.end(), dense_rows.begin(), dense_rows.end());
  return order;
}

RowGraph row_graph(const Symmetric& matrix, Context& context) {
  const Row size = matrix.size();
  const auto length = [&](Row i) { return matrix.start[i + 1] - matrix.start[i]; };
  const double dense = std::max(16.0, 10 * std::sqrt(size));
  RowGraph rows;
  rows.next_row.assign(size, kNone);
  Rows node(size, kNone);
  for (Row i = 0; i < size; ++i) {
    if (length(i) <= dense) node[i] = static_cast<Row>(rows.first_row.size());
    (length(i) <= dense ? rows.first_row : rows.dense_rows).push_back(i);
  }
  std::stable_sort(rows.dense_rows.begin(), rows.dense_rows.end(),
                   [&](Row i, Row j) { return length(i) < length(j); });
  rows.graph.neighbour.reserve(matrix.entries());
  for (Row i : rows.first_row) {
    for (Index p = matrix.start[i]; p < matrix.start[i + 1]; ++p) {
      const Row j = node[matrix.column[p]];
      if (j != kNone) rows.graph.neighbour.push_back(j);
    }
    rows.graph.close_node(1);
    context.poll(length(i));
  }
  return rows;
}

bool peel(RowGraph& rows, Index& work, double most_work, double most_edges, Context& context) {
  const Graph& graph = rows.graph;
  const Row longest = longest_to_peel(graph);
  Rows kept, peeled, new_name(graph.size(), kNone);
  Index entries = graph.edges();
  for (Row i = 0; i < graph.size(); ++i) {
    const Row degree = graph.degree(i);
    const auto around = graph.around(i);
    if (degree <= longest && std::all_of(around.begin(), around.end(),
                                         [&](Row j) { return graph.degree(j) > degree; })) {
      peeled.push_back(i), entries += degree * degree;
    } else {
      new_name[i] = static_cast<Row>(kept.size()), kept.push_back(i);
    }
  }
  context.poll(graph.edges());
  if (peeled.size() <= kLeastPeeled * graph.size() || work + entries / kEntriesPerVisit > most_work)
    return false;

  Graph rest;
  Rows listed_in(kept.size(), kNone), list(kept.size() + 1);
  for (const Row i : kept) {
    const Row own = listed_in[new_name[i]] = new_name[i];
    Index length = 0, read = 1;
    const auto add = [&](Row j) {
      list[length] = j, length += std::exchange(listed_in[j], own) != own, ++read;
    };
    for (const Row j : graph.around(i)) {
      if (new_name[j] != kNone) {
        add(new_name[j]);
      } else {
        for (const Row k : graph.around(j)) add(new_name[k]);
      }
    }
    rest.neighbour.insert(rest.neighbour.end(), list.begin(), list.begin() + length);
    rest.close_node(graph.weight[i]);
    if (rest.edges() > most_edges) return false;
    context.poll(2 * read);
  }
  work += entries / kEntriesPerVisit;
  for (const Row i : peeled) rows.peeled_rows.push_back(rows.first_row[i]);
  rows.first_row = first_rows_of(rows, kept);
  rows.graph = std::move(rest);
  return true;
}

// Twins are adjacent, and their other neighbours are the same.
void merge_twins(RowGraph& rows, Context& context) {
  Graph& graph = rows.graph;
  std::vector<std::uint64_t> hash(graph.size());
  for (Row i = 0; i < graph.size(); ++i) {
    hash[i] = scrambled(i);
    for (const Row j : graph.around(i)) hash[i] += scrambled(j);
    context.poll(graph.degree(i));
  }
  // Nodes that collide by chance cost a little fill, and nothing else.
  Rows kept, new_name(graph.size(), kNone);
  for (Row i = 0; i < graph.size(); ++i) {
    if (!graph.weight[i]) continue;
    new_name[i] = static_cast<Row>(kept.size()), kept.push_back(i);
    for (const Row j : graph.around(i)) {
      if (j <= i || hash[j] != hash[i] || !graph.weight[j] || graph.degree(j) != graph.degree(i))
        continue;
      graph.weight[i] += std::exchange(graph.weight[j], 0);
      const Row twin = rows.first_row[j];
      rows.next_row[twin] = std::exchange(rows.next_row[rows.first_row[i]], twin);
    }
    context.poll(graph.degree(i));
  }
  rows.first_row = first_rows_of(rows, kept);
  graph = subgraph(graph, kept, new_name);
}

}  // namespace saddleslide
