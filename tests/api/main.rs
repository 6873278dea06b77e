//! The HTTP API of real nodes. Scenarios share a cluster, each under keys of its own.

#[path = "../common/mod.rs"]
mod common;
#[path = "../wire/mod.rs"]
mod wire;

mod bad_input;
mod limits;
mod objects;
mod observing;
mod registers;

use common::{Lab, cluster};

#[tokio::test]
async fn one_node() {
    let lab = &Lab::start(cluster().nodes(1)).await;
    bad_input::is_refused_and_changes_nothing(lab).await;
    registers::keep_bytes_type_and_version(lab).await;
    registers::keys_are_decoded_once(lab).await;
    registers::are_listed_in_pages(lab).await;
    registers::take_conditions_in_total_order_only(lab).await;
    registers::make_a_lock_that_frees_itself(lab).await;
    objects::counters_sets_and_accounts_are_separate(lab).await;
    objects::transactions_take_one_branch(lab).await;
    objects::a_transaction_that_would_read_too_much_changes_nothing(lab).await;
    objects::a_repeated_write_counts_once(lab).await;
    observing::a_backup_has_every_object_and_a_checksum(lab).await;
    observing::every_described_route_exists(lab).await;
}

#[tokio::test]
async fn three_nodes() {
    let lab = &Lab::start(cluster()).await;
    observing::members_are_listed_and_checked(lab).await;
    observing::a_held_back_update_shows_everywhere(lab).await;
    observing::another_node_answers_past_the_faults(lab).await;
    registers::say_whether_a_failed_write_may_happen(lab).await;
}
