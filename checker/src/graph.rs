//! A directed graph with labelled edges: topological order, short cycles and short paths.
//!
//! It is stored as one array of edges sorted by target, and never recurses, because histories give
//! graphs with millions of nodes and paths as long.

use std::collections::VecDeque;

#[derive(Clone, Copy)]
pub(crate) struct Edge<L> {
    pub from: u32,
    pub to: u32,
    pub label: L,
}

impl<L> Edge<L> {
    pub fn new(from: usize, to: usize, label: L) -> Self {
        Self {
            from: from as u32,
            to: to as u32,
            label,
        }
    }
}

pub(crate) struct Graph<L> {
    edges: Vec<Edge<L>>,
    first_edge: Vec<usize>,
}

impl<L: Copy> Graph<L> {
    pub fn new(nodes: usize, mut edges: Vec<Edge<L>>) -> Self {
        edges.sort_by_key(|edge| edge.to);
        let mut first_edge = vec![0; nodes + 1];
        edges
            .iter()
            .for_each(|edge| first_edge[edge.to as usize + 1] += 1);
        (0..nodes).for_each(|node| first_edge[node + 1] += first_edge[node]);
        Self { edges, first_edge }
    }

    pub fn len(&self) -> usize {
        self.first_edge.len() - 1
    }

    pub fn edges(&self) -> &[Edge<L>] {
        &self.edges
    }

    pub fn edges_into(&self, node: usize) -> &[Edge<L>] {
        &self.edges[self.first_edge[node]..self.first_edge[node + 1]]
    }

    pub fn predecessors(&self, node: usize) -> impl Iterator<Item = usize> {
        self.edges_into(node).iter().map(|edge| edge.from as usize)
    }

    /// The nodes, each after its predecessors and otherwise close to numerical order; or a cycle.
    pub fn sorted(&self) -> Result<Vec<usize>, Vec<Edge<L>>> {
        let mut order = Vec::with_capacity(self.len());
        let (mut is_entered, mut is_done) = (vec![false; self.len()], vec![false; self.len()]);
        // Each node on the path, with the number of its edges that have been followed.
        let mut path: Vec<(usize, usize)> = Vec::new();
        for root in 0..self.len() {
            if !std::mem::replace(&mut is_entered[root], true) {
                path.push((root, 0));
            }
            while let Some((node, followed)) = path.pop() {
                let Some(edge) = self.edges_into(node).get(followed) else {
                    is_done[node] = true;
                    order.push(node);
                    continue;
                };
                path.push((node, followed + 1));
                let from = edge.from as usize;
                if !std::mem::replace(&mut is_entered[from], true) {
                    path.push((from, 0));
                } else if !is_done[from] {
                    let ring = path.iter().skip_while(|&&(node, _)| node != from);
                    let mut cycle: Vec<_> = ring
                        .map(|&(node, followed)| self.edges_into(node)[followed - 1])
                        .collect();
                    cycle.reverse();
                    return Err(cycle);
                }
            }
        }
        Ok(order)
    }

    /// A path with the fewest edges that are not free. It is empty if there is none.
    pub fn path(&self, from: usize, to: usize, is_free: impl Fn(&Edge<L>) -> bool) -> Vec<Edge<L>> {
        let mut onward: Vec<Option<&Edge<L>>> = vec![None; self.len()];
        let mut queue = VecDeque::new();
        let mut node = to;
        while node != from {
            for edge in self.edges_into(node) {
                if is_free(edge) {
                    queue.push_front(edge)
                } else {
                    queue.push_back(edge)
                }
            }
            let is_new =
                |edge: &&Edge<L>| edge.from as usize != to && onward[edge.from as usize].is_none();
            let Some(edge) = std::iter::from_fn(|| queue.pop_front()).find(is_new) else {
                return Vec::new();
            };
            node = edge.from as usize;
            onward[node] = Some(edge);
        }
        std::iter::successors(onward[from], |edge| onward[edge.to as usize])
            .copied()
            .collect()
    }
}
