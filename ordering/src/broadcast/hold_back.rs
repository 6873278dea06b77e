//! The hold-back queue. Each update is filed under one update that it waits for, so a delivery looks
//! only at those that it may release.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::Serialize;

use super::Update;
use crate::{UpdateId, codec::encode};

/// A rough cost of an entry beyond its payload.
const ENTRY_BYTES: usize = 256;

pub(super) struct HoldBack<S> {
    updates: BTreeMap<UpdateId, Update<S>>,
    waiting_for: BTreeMap<UpdateId, Vec<UpdateId>>,
    bytes: usize,
}

impl<S: Serialize> HoldBack<S> {
    pub fn new() -> Self {
        Self {
            updates: BTreeMap::new(),
            waiting_for: BTreeMap::new(),
            bytes: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.updates.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn iter(&self) -> impl Iterator<Item = &Update<S>> {
        self.updates.values()
    }

    pub fn encoded(&self, id: UpdateId) -> Option<Bytes> {
        self.updates.get(&id).map(|update| encode(update).into())
    }

    pub fn insert(&mut self, missing: UpdateId, update: Update<S>) {
        self.bytes += update.payload.len() + ENTRY_BYTES;
        self.waiting_for.entry(missing).or_default().push(update.id);
        self.updates.insert(update.id, update);
    }

    /// Takes out the updates filed under `delivered`, the earliest last.
    pub fn release(&mut self, delivered: UpdateId) -> Vec<Update<S>> {
        let waiting = self.waiting_for.remove(&delivered).unwrap_or_default();
        let released: Vec<Update<S>> = waiting
            .iter()
            .rev()
            .filter_map(|id| self.updates.remove(id))
            .collect();
        self.bytes -= released
            .iter()
            .map(|update| update.payload.len() + ENTRY_BYTES)
            .sum::<usize>();
        released
    }

    /// Takes out every update, the earliest last.
    pub fn release_all(&mut self) -> Vec<Update<S>> {
        std::mem::replace(self, Self::new())
            .updates
            .into_values()
            .rev()
            .collect()
    }
}
