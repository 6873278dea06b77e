//! Validity, integrity and uniform agreement: which updates are delivered, whatever the order.

use super::index::{ABSENT, Index, Replica};
use crate::verdict::Finding;
use crate::{Step, Violation};

/// A replica that should have delivered the update by now, and has not.
fn lacking<'i>(index: &'i Index, update: usize) -> Option<&'i Replica<'i>> {
    index.replicas.iter().find(|replica| {
        !replica.log.is_unfinished
            && replica.applied[update] == ABSENT
            && index.is_due(update, replica)
    })
}

pub(super) fn validity(index: &Index) -> Finding {
    for update in (0..index.len())
        .filter(|&update| index.details[update].is_some_and(|update| update.is_acknowledged))
    {
        if let Some(replica) = lacking(index, update) {
            let summary = format!(
                "{} was acknowledged, but did not reach {}",
                index.name(update),
                replica.name()
            );
            return Err(
                Violation::new("lost-update", summary, vec![index.step(replica, update)]).into(),
            );
        }
    }
    Ok(())
}

pub(super) fn agreement(index: &Index) -> Finding {
    for update in 0..index.len() {
        if let Some(replica) = lacking(index, update)
            && let Some(holder) = index
                .replicas
                .iter()
                .find(|other| other.position[update] != ABSENT)
        {
            let summary = format!(
                "{} reached {}, but not {}",
                index.name(update),
                holder.name(),
                replica.name()
            );
            return Err(Violation::new(
                "partial-delivery",
                summary,
                vec![index.step(holder, update), index.step(replica, update)],
            )
            .into());
        }
    }
    Ok(())
}

pub(super) fn integrity(index: &Index, are_all_described: bool) -> Finding {
    let is_disowned = |update| {
        let home = index.home(update).map(|home| &index.replicas[home]);
        are_all_described
            || home.is_some_and(|home| !home.log.is_unfinished && home.applied[update] == ABSENT)
    };
    for replica in &index.replicas {
        for &(position, update) in &replica.deliveries {
            let (anomaly, complaint) = if replica.position[update] != position {
                ("duplicate-delivery", " twice")
            } else if !index.is_destination(update, replica) {
                ("misdirected-delivery", ", which was not meant for it")
            } else if index.details[update].is_none() && is_disowned(update) {
                ("unsent-delivery", ", which was never broadcast")
            } else {
                continue;
            };
            let mut steps = vec![index.step(replica, update)];
            if replica.position[update] != position {
                steps.push(Step::plain(format!(
                    "{} delivered it again as entry {position}",
                    replica.name()
                )));
            }
            return Err(Violation::new(
                anomaly,
                format!(
                    "{} delivered {}{complaint}",
                    replica.name(),
                    index.name(update)
                ),
                steps,
            )
            .into());
        }
    }
    Ok(())
}
