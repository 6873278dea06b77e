//! `ordo ls`, and the paging that `ordo export` shares.

use ordo_client::api::Listing;
use ordo_client::api::limit::PAGE_KEYS;

use super::failure::Result;
use super::output;
use super::session::{Caller, Options, ReadOptions};

/// List a space's keys in byte order
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo ls causal
  ordo ls causal users/ --values --limit 20
  ordo ls causal --json           # with the position for `ordo watch --after`")]
pub struct Args {
    /// The space
    space: String,
    #[command(flatten)]
    prefix: Prefix,
    /// Only keys after this one
    #[arg(long, value_name = "KEY")]
    after: Option<String>,
    /// At most this many keys [default: all]
    #[arg(long, value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..))]
    limit: Option<usize>,
    /// Print each value after its key and a tab
    #[arg(long)]
    values: bool,
    #[command(flatten)]
    read: ReadOptions,
    #[command(flatten)]
    options: Options,
}

/// A prefix of keys, given by position or by name.
#[derive(clap::Args)]
pub struct Prefix {
    /// Only keys that start with this
    #[arg(value_name = "PREFIX")]
    positional: Option<String>,
    /// The same as PREFIX
    #[arg(long, conflicts_with = "positional")]
    prefix: Option<String>,
}

impl Prefix {
    pub fn as_str(&self) -> &str {
        let given = self.positional.as_ref().or(self.prefix.as_ref());
        given.map_or("", String::as_str)
    }
}

/// A listing that is read page by page.
pub struct Pages<'a> {
    pub caller: &'a Caller,
    pub read: &'a ReadOptions,
    pub space: &'a str,
    pub prefix: &'a str,
    pub values: bool,
    pub after: Option<String>,
    /// How many keys may still come.
    pub left: usize,
}

impl Pages<'_> {
    pub async fn next(&mut self) -> Result<Option<Listing>> {
        if self.left == 0 {
            return Ok(None);
        }
        let page = self.caller.call(|client| {
            let list = client.list(self.space).prefix(self.prefix);
            let mut list = self.read.on_list(list.limit(self.left.min(PAGE_KEYS)));
            if let Some(after) = &self.after {
                list = list.after(after);
            }
            if self.values { list.values() } else { list }
        });
        let page = page.await?;
        self.after = page.keys.last().cloned();
        self.left = match (page.more, &self.after) {
            (false, _) => 0,
            (true, Some(_)) => self.left.saturating_sub(page.keys.len()),
            (true, None) => return Err("the node gave an empty page of keys".to_owned().into()),
        };
        Ok(Some(page))
    }
}

pub async fn run(args: Args) -> Result {
    let caller = args.options.open()?;
    let mut pages = Pages {
        caller: &caller,
        read: &args.read,
        space: &args.space,
        prefix: args.prefix.as_str(),
        values: args.values,
        after: args.after,
        left: args.limit.unwrap_or(usize::MAX),
    };
    while let Some(mut listing) = pages.next().await? {
        // JSON is one listing. It keeps the first page's position, from which a watch misses nothing.
        while caller.json
            && let Some(page) = pages.next().await?
        {
            listing.keys.extend(page.keys);
            listing.more = page.more;
            if let (Some(entries), Some(more)) = (&mut listing.entries, page.entries) {
                entries.extend(more);
            }
        }
        output::report(caller.json, &listing, |out| match &listing.entries {
            Some(entries) => entries.iter().try_for_each(|entry| {
                let value = output::value(&entry.value, &entry.value_base64);
                writeln!(out, "{}\t{value}", output::line(&entry.key))
            }),
            None => {
                (listing.keys.iter()).try_for_each(|key| writeln!(out, "{}", output::line(key)))
            }
        })?;
    }
    Ok(())
}
