//! Analysis of distributed executions and planning of multicast trees.
