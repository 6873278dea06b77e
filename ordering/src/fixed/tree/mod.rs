//! `tree`: total order for overlapping groups by a propagation tree (Garcia-Molina and Spauster).
//!
//! **Promise.** Any two members deliver the updates that they share in the same order.
//! **Cost.** One hop to the group's primary and one for each level below it; a message for each member
//! on the way; an integer for each primary on the way. A manager that is down stops its subtree.
//! **State.** The [`plan`]. At an origin, how many of its updates pass each primary. At a primary, how
//! many of each origin's have passed.
//! **Send rule.** Send the update to its group's primary, with the counts of the primaries it will pass.
//! **Delivery rule.** A primary merges what origins send it into the stream from its parent, letting
//! an update pass only after its origin's earlier ones. Every member forwards that one stream over
//! FIFO channels to the children that lead to destinations, and delivers what is for itself.
//!
//! Some overlaps force a route through a member outside the group. Then only the update's name goes
//! down the tree, and its origin sends the payload straight to the destinations.

mod plan;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use self::plan::Plan;
use super::{Algorithm, Counts, Id, Member, MemberSet, Seat, Steps, Update};

/// An update on its way through the tree.
#[derive(Serialize, Deserialize)]
pub(crate) struct Routed {
    update: Update,
    /// If not, the payload is empty and travels by itself.
    has_payload: bool,
    group: usize,
    /// The members of the group that are not destinations. None, if the set was planned for.
    left_out: MemberSet,
    /// For each primary on the route, how many of the origin's updates pass it before this one.
    earlier: Counts,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Message {
    ToPrimary(Routed),
    Down(Routed),
    Payload(Update),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Tree {
    me: Member,
    plan: Plan,
    sent: Counts,
    passed: Counts,
    /// What has yet to pass, by the origin that sent it here. `None` is the stream from the parent.
    streams: BTreeMap<Option<Member>, VecDeque<Routed>>,
    /// What has passed and is for this member, until it is delivered.
    order: VecDeque<Id>,
    payloads: BTreeSet<Id>,
}

impl Tree {
    /// The next update that may pass. One from the parent holds up all behind it, as their order is
    /// settled. It waits only for updates that come straight from its origin, so not for ever.
    fn next_to_pass(&mut self) -> Option<Routed> {
        let may_pass = |routed: &Routed| {
            routed.earlier.get(self.me) <= self.passed.get(routed.update.id.origin)
        };
        let mut streams = self.streams.values_mut();
        streams
            .find(|stream| stream.front().is_some_and(may_pass))?
            .pop_front()
    }

    fn pass(&mut self, routed: Routed, out: &mut Steps<Message>) {
        let id = routed.update.id;
        self.passed.raise(id.origin, self.passed.get(id.origin) + 1);
        let Some(group) = self.plan.groups.get(routed.group) else {
            return;
        };
        let destinations = group - &routed.left_out;
        if destinations.contains(&self.me) {
            self.order.push_back(id);
            self.payloads.extend(routed.has_payload.then_some(id));
        }
        let route = self.plan.route(routed.group, &destinations).into_iter();
        let children = route.filter(|member| self.plan.parents.get(member) == Some(&self.me));
        out.send(children, Message::Down(routed));
    }
}

impl Algorithm for Tree {
    type Message = Message;
    const NAME: &str = "tree";
    const FIFO_CHANNELS: bool = true;
    const MULTICAST: bool = true;

    fn new(seat: Seat, groups: &BTreeSet<MemberSet>) -> Self {
        Self {
            me: seat.me,
            plan: Plan::new(groups.iter().cloned().collect()),
            sent: Counts::default(),
            passed: Counts::default(),
            streams: BTreeMap::new(),
            order: VecDeque::new(),
            payloads: BTreeSet::new(),
        }
    }

    fn submit(&mut self, mut update: Update, destinations: MemberSet, out: &mut Steps<Message>) {
        let Some(group) = self.plan.group_of(&destinations) else {
            return;
        };
        let route = self.plan.route(group, &destinations);
        let mut earlier = Counts::default();
        for &primary in route.iter().filter(|on| self.plan.primaries.contains(on)) {
            earlier.raise(primary, self.sent.get(primary));
            self.sent.raise(primary, self.sent.get(primary) + 1);
        }
        let left_out = &self.plan.groups[group] - &destinations;
        let has_payload = route == destinations;
        if !has_payload {
            out.send(destinations, Message::Payload(update.clone()));
            update.payload = Bytes::new();
        }
        let routed = Routed {
            update,
            has_payload,
            group,
            left_out,
            earlier,
        };
        out.send([self.plan.primaries[group]], Message::ToPrimary(routed));
    }

    fn receive(&mut self, from: Member, message: Message, out: &mut Steps<Message>) {
        match message {
            Message::ToPrimary(routed) => self
                .streams
                .entry(Some(from))
                .or_default()
                .push_back(routed),
            Message::Down(routed) => self.streams.entry(None).or_default().push_back(routed),
            Message::Payload(update) => drop(self.payloads.insert(update.id)),
        }
        while let Some(routed) = self.next_to_pass() {
            self.pass(routed, out);
        }
        while let Some(&id) = self.order.front()
            && self.payloads.remove(&id)
        {
            self.order.pop_front();
            out.deliver(id);
        }
    }

    fn carried(message: &Message) -> &[Update] {
        match message {
            Message::ToPrimary(routed) | Message::Down(routed) if !routed.has_payload => &[],
            Message::ToPrimary(Routed { update, .. })
            | Message::Down(Routed { update, .. })
            | Message::Payload(update) => std::slice::from_ref(update),
        }
    }

    /// The managers between the primary and this member.
    fn needs(&self, destinations: &MemberSet) -> MemberSet {
        let here = destinations & &MemberSet::from([self.me]);
        let group = self.plan.group_of(destinations);
        group.map_or_else(MemberSet::new, |group| self.plan.route(group, &here))
    }

    fn relays(&self, destinations: &MemberSet) -> MemberSet {
        let group = self.plan.group_of(destinations);
        let route = group.map(|group| self.plan.route(group, destinations));
        &route.unwrap_or_default() - destinations
    }
}
