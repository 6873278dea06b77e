//! Who belongs to the cluster. After its founding, the roster changes only through the Raft log.
//! A storage format.

use std::collections::BTreeMap;

use ordo_ordering::{Members, NodeId};
use serde::{Deserialize, Serialize};

use crate::replica::Identity;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Roster {
    /// Random, and chosen by the founder.
    pub cluster: u64,
    pub version: u64,
    pub seats: BTreeMap<String, Seat>,
    /// Incarnations that are gone for good, in the order in which they went.
    pub retired: Vec<NodeId>,
    /// The members of each space whose protocol has a fixed group.
    pub groups: BTreeMap<String, Vec<Identity>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seat {
    pub address: Option<String>,
    /// `None` until a node of this name has been admitted.
    pub incarnation: Option<NodeId>,
    /// It is being removed. It still takes part until it has lost its vote, which may need its vote.
    pub leaving: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum RosterChange {
    AddSeat {
        name: String,
        address: String,
    },
    /// Gives a seat to a new incarnation, if `replaces` still has it.
    Admit {
        node: Identity,
        replaces: Option<NodeId>,
    },
    Leave(String),
    /// Removes a seat that is leaving.
    Vacate(String),
    /// Retires an incarnation that never had a seat, if the roster still has this version. In a later
    /// one a seat may be waiting for it.
    Retire {
        incarnation: NodeId,
        version: u64,
    },
    /// Fixes the group of the space with this name, as the members now.
    Bind(String),
}

impl Roster {
    pub fn seated(&self) -> impl Iterator<Item = Identity> + '_ {
        let seats = self.seats.iter();
        seats.filter_map(|(name, seat)| {
            Some(Identity {
                name: name.clone(),
                incarnation: seat.incarnation?,
            })
        })
    }

    pub fn has(&self, incarnation: NodeId) -> bool {
        self.seats
            .values()
            .any(|seat| seat.incarnation == Some(incarnation))
    }

    /// Whether the incarnation is seated or retired.
    pub fn accounts_for(&self, incarnation: NodeId) -> bool {
        self.has(incarnation) || self.retired.contains(&incarnation)
    }

    pub fn members(&self) -> Members {
        let current = self
            .seats
            .values()
            .filter_map(|seat| seat.incarnation)
            .collect();
        Members::new(self.version, current, self.retired.clone())
    }

    /// The members as Raft is to have them: without those that are leaving.
    pub fn voters(&self) -> Members {
        let mut voters = self.members();
        for leaver in self
            .seats
            .values()
            .filter(|seat| seat.leaving)
            .filter_map(|seat| seat.incarnation)
        {
            voters.current.retain(|&voter| voter != leaver);
            voters.retired.push(leaver);
        }
        voters
    }

    /// Makes the change, or says why not.
    pub fn apply(&mut self, change: RosterChange) -> Result<(), String> {
        let no_seat = |name: &str| format!("there is no member named {name}");
        match change {
            RosterChange::AddSeat { name, .. } if self.seats.contains_key(&name) => {
                return Err(format!(
                    "{name} is a member already; a node with an empty data directory rejoins by itself"
                ));
            }
            RosterChange::AddSeat { name, address } => {
                self.seats.insert(
                    name,
                    Seat {
                        address: Some(address),
                        incarnation: None,
                        leaving: false,
                    },
                );
            }
            RosterChange::Admit { node, replaces } => {
                let is_new = !self.accounts_for(node.incarnation);
                let seat = self
                    .seats
                    .get_mut(&node.name)
                    .ok_or_else(|| no_seat(&node.name))?;
                if !is_new || seat.leaving || seat.incarnation != replaces {
                    return Err("the seat has changed hands".to_owned());
                }
                self.retired
                    .extend(seat.incarnation.replace(node.incarnation));
            }
            RosterChange::Leave(name) => {
                let stays = |(other, seat): (&String, &Seat)| {
                    *other != name && !seat.leaving && seat.incarnation.is_some()
                };
                let others_stay = self.seats.iter().any(stays);
                let seat = self.seats.get_mut(&name).ok_or_else(|| no_seat(&name))?;
                if !others_stay {
                    return Err(format!("{name} is the last member"));
                }
                seat.leaving = true;
            }
            RosterChange::Vacate(name) => {
                let seat = self
                    .seats
                    .get(&name)
                    .filter(|seat| seat.leaving)
                    .ok_or_else(|| no_seat(&name))?;
                self.retired.extend(seat.incarnation);
                self.seats.remove(&name);
            }
            RosterChange::Retire {
                incarnation,
                version,
            } if version != self.version || self.accounts_for(incarnation) => return Ok(()),
            RosterChange::Retire { incarnation, .. } => self.retired.push(incarnation),
            RosterChange::Bind(space) if self.groups.contains_key(&space) => return Ok(()),
            RosterChange::Bind(space) => drop(self.groups.insert(space, self.seated().collect())),
        }
        self.version = self.version.saturating_add(1);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_that_lags_cannot_retire_one_that_is_being_added() {
        let mut roster = Roster {
            cluster: 1,
            version: 1,
            seats: BTreeMap::new(),
            retired: Vec::new(),
            groups: BTreeMap::new(),
        };
        let (name, address, incarnation) = ("d".to_owned(), String::new(), NodeId(4));
        roster
            .apply(RosterChange::AddSeat { name, address })
            .unwrap();
        for (version, is_retired) in [(1, false), (2, true)] {
            roster
                .apply(RosterChange::Retire {
                    incarnation,
                    version,
                })
                .unwrap();
            assert_eq!(roster.accounts_for(incarnation), is_retired);
        }
    }
}
