// The pattern of a symmetric matrix, as the orderings see it.
#pragma once

#include "factor/symmetric.hpp"

namespace saddleslide {

using Rows = std::vector<Row>;

// Each edge is listed at both of its ends.
struct Graph {
  std::vector<Index> start{0};
  Rows neighbour;
  Rows weight;  // The rows of the matrix that a node stands for.

  struct Neighbours {
    const Row *first, *last;
    const Row* begin() const { return first; }
    const Row* end() const { return last; }
  };

  Row size() const { return static_cast<Row>(weight.size()); }
  Index edges() const { return start.back(); }
  Row degree(Row i) const { return static_cast<Row>(start[i + 1] - start[i]); }
  Neighbours around(Row i) const {
    return {neighbour.data() + start[i], neighbour.data() + start[i + 1]};
  }
  // Adds a node whose neighbours are those appended since the last one.
  void close_node(Row node_weight) {
    start.push_back(static_cast<Index>(neighbour.size()));
    weight.push_back(node_weight);
  }
};

// The graph on `nodes`. Node i of `graph` becomes new_name[i], or is dropped if that is kNone.
Graph subgraph(const Graph& graph, const Rows& nodes, const Rows& new_name);

// A graph whose node k stands for the rows first_row[k], next_row[first_row[k]], and so on.
struct RowGraph {
  Graph graph;
  Rows first_row, next_row;
  // Left out of the graph, to be eliminated before its nodes and after them.
  Rows peeled_rows, dense_rows;

  // The order of the rows, given that of the nodes.
  Rows expand(const Rows& node_order) const;
};

RowGraph row_graph(const Symmetric& matrix, Context& context);

// Eliminates at once the many short nodes that have fewer neighbours than any of those has, such as
// the columns of a linear program. Minimum degree would take them first too, but would read their
// neighbours' lists again for each. Adds its visits to `work`. False, with nothing changed, if
// there are few such nodes, or `work` would pass `most_work`, or the graph `most_edges`.
bool peel(RowGraph& rows, Index& work, double most_work, double most_edges, Context& context);

// Rows with the same pattern, such as the components of a vector field, come to share a node.
void merge_twins(RowGraph& rows, Context& context);

}  // namespace saddleslide
