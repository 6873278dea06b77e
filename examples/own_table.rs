//! `ordo_ordering` alone, with no server: a poll whose table says that votes are compatible, and
//! that a reset follows the votes that it has seen.
//!
//! Run `cargo run --example own_table`.

use std::error::Error;

use ordo_ordering::{
    Class, Effect, Kind, NodeId, Protocol, Setup, Signature, Submission, Table, Touch,
};

fn main() -> Result<(), Box<dyn Error>> {
    println!("Delivered: {}", run()?.join(", "));
    Ok(())
}

/// Sends three updates over a link that reverses them, and returns the order of their delivery.
pub fn run() -> Result<Vec<String>, Box<dyn Error>> {
    let write = Signature {
        changes_state: true,
        has_input: true,
        has_output: false,
    };
    let mut table = Table::default();
    let vote = table.define("vote", write);
    let reset = table.define("reset", write);
    table.require(vote, reset, Class::Causal);

    let members = [NodeId(1), NodeId(2)];
    let significant = Kind::named("significant").ok_or("no such protocol")?;
    let [mut sender, mut receiver] = members.map(|me| {
        let mut setup = Setup::new(me, members.to_vec());
        setup.table = table.clone();
        significant.build(&setup)
    });

    let mut sent = Vec::new();
    for (text, operation) in [("vote 1", vote), ("vote 2", vote), ("reset", reset)] {
        let mut submission = Submission::new(text);
        submission.touches.push(Touch {
            object: 0,
            operation,
        });
        let mut effects = Vec::new();
        sender.submit(submission, &mut effects)?;
        sent.extend(store(&mut *sender, effects)?);
    }

    // The reset arrives first and waits. The second vote does not wait for the first.
    let mut delivered = Vec::new();
    for effect in sent.into_iter().rev() {
        let mut effects = Vec::new();
        if let Effect::Send { message, .. } = effect {
            receiver.receive(members[0], &message, &mut effects)?;
        }
        for effect in store(&mut *receiver, effects)? {
            if let Effect::Deliver(delivery) = effect {
                delivered.push(String::from_utf8(delivery.payload.to_vec())?);
            }
        }
    }
    Ok(delivered)
}

/// Stands in for a disk, and returns the effects that are left.
fn store(node: &mut dyn Protocol, effects: Vec<Effect>) -> Result<Vec<Effect>, Box<dyn Error>> {
    let mut rest = Vec::new();
    for effect in effects {
        match effect {
            Effect::Persist(record) => node.stored(&record, &mut rest)?,
            other => rest.push(other),
        }
    }
    Ok(rest)
}
