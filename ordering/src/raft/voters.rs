//! Changing the voters. The host says who the members are, and the leader gets there one step at a time.

use raft::StateRole;
use raft::eraftpb::{ConfChange, ConfChangeType};

use super::Raft;
use super::log::Content;
use crate::{NodeId, codec::encode};

impl Raft {
    pub(super) fn change_voters(&mut self, change: &Content) {
        let voters = &mut self.node.mut_store().voters;
        let changed = match *change {
            Content::AddVoter(node) => node != NodeId::LOG && voters.insert(node),
            Content::RemoveVoter(node) => voters.len() > 1 && voters.remove(&node),
            Content::Batch(_) => false,
        };
        if !changed || !self.started {
            return;
        }
        // The engine refuses only an empty or a joint configuration, and this is neither.
        let _ = self.node.apply_conf_change(&conf_change(change));
        if self.node.raft.state == StateRole::Leader && !self.voters().contains(&self.me) {
            self.node.raft.become_follower(self.term(), 0);
        }
    }

    /// Proposes one step from the voters toward the members. Removing comes first, so that a dead
    /// voter does not count against the majority while its successor catches up.
    pub(super) fn reconcile_voters(&mut self) {
        let raft = &self.node.raft;
        let is_current = raft.state == StateRole::Leader && raft.apply_to_current_term();
        if !is_current || raft.has_pending_conf() || self.members.current.is_empty() {
            return;
        }
        let voters = self.voters();
        let leaving = voters
            .iter()
            .find(|voter| self.members.retired.contains(voter));
        let joining = self
            .members
            .current
            .iter()
            .find(|member| !voters.contains(member));
        let change = match (leaving, joining) {
            (Some(&voter), _) if voters.len() > 1 => Content::RemoveVoter(voter),
            (_, Some(&member)) => Content::AddVoter(member),
            _ => return,
        };
        // If it is dropped, the next tick proposes it again.
        let _ = self
            .node
            .propose_conf_change(encode(&change), conf_change(&change));
    }
}

fn conf_change(change: &Content) -> ConfChange {
    let (change_type, node) = match *change {
        Content::AddVoter(node) => (ConfChangeType::AddNode, node),
        Content::RemoveVoter(node) => (ConfChangeType::RemoveNode, node),
        Content::Batch(_) => (ConfChangeType::AddNode, NodeId::LOG),
    };
    ConfChange {
        change_type,
        node_id: node.0,
        ..Default::default()
    }
}
