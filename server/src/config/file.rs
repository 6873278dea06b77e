//! The configuration file: TOML in, checked spaces out.
//!
//! The document is walked by hand rather than deserialized, so that every complaint names its line,
//! also one about two settings that do not go together. Ordo's own words may be in any letter case.
//! The names of spaces and nodes, and key prefixes, are the user's and stay as they are.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};

use ordo_ordering::{Kind, Ordering, PROTOCOLS};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{Concurrent, NAME_RULE, SpaceConfig, Spaces, is_name, read_text};
use crate::replica::Op;

/// Why a configuration file cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    /// It cannot be read as text.
    #[error("cannot read {}: {source}", path.display())]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// The cause.
        source: io::Error,
    },
    /// It says something wrong.
    #[error("{}, line {line}: {message}", path.display())]
    Invalid {
        /// The file.
        path: PathBuf,
        /// The line, counted from 1.
        line: usize,
        /// What is wrong, and what would be right.
        message: String,
    },
}

/// Reads and checks a configuration file. Placements may name only `members`, if those are known.
pub fn load(
    path: impl AsRef<Path>,
    members: Option<&BTreeSet<String>>,
) -> Result<Spaces, ConfigError> {
    let path = path.as_ref();
    let text = read_text(path).map_err(|source| ConfigError::Unreadable {
        path: path.to_owned(),
        source,
    })?;
    parse(&text, members).map_err(|mistake| ConfigError::Invalid {
        path: path.to_owned(),
        line: mistake.line(&text),
        message: mistake.message,
    })
}

#[derive(Debug)]
struct Mistake {
    offset: usize,
    message: String,
}

impl Mistake {
    fn at<T>(place: &Spanned<T>, message: impl Into<String>) -> Self {
        Self {
            offset: place.span().start,
            message: message.into(),
        }
    }

    fn line(&self, text: &str) -> usize {
        let before = text.bytes().take(self.offset);
        before.filter(|&byte| byte == b'\n').count() + 1
    }
}

type Item<'a> = Spanned<DeValue<'a>>;

fn parse(text: &str, members: Option<&BTreeSet<String>>) -> Result<Spaces, Mistake> {
    let document = DeTable::parse(text).map_err(|error| not_toml(text, &error))?;
    let mut spaces = Spaces::new();
    if let [Some(definitions)] = settings(document.get_ref(), ["spaces"])? {
        for (name, definition) in table(definitions, "`spaces`")? {
            if !is_name(name.get_ref()) {
                let message = format!("{:?} cannot name a space: {NAME_RULE}", name.get_ref());
                return Err(Mistake::at(name, message));
            }
            let space = space(name.get_ref(), definition, members)?;
            spaces.insert(name.get_ref().to_string(), space);
        }
    }
    if spaces.is_empty() {
        return Err(Mistake {
            offset: 0,
            message: "no space is defined; add [spaces.NAME] with an `ordering`".to_owned(),
        });
    }
    Ok(spaces)
}

fn not_toml(text: &str, error: &toml::de::Error) -> Mistake {
    let mut mistake = Mistake {
        offset: error.span().map_or(0, |span| span.start),
        message: format!("this is not TOML: {}", error.message().replace('\n', "; ")),
    };
    // Word processors and web pages put these in, and they look right.
    let is_lookalike =
        |each: &char| !each.is_ascii() && (each.is_whitespace() || "“”‘’\u{200b}".contains(*each));
    let line = text.lines().nth(mistake.line(text) - 1).unwrap_or_default();
    if let Some(lookalike) = line.chars().find(is_lookalike) {
        let code = u32::from(lookalike);
        mistake.message += &format!("; replace U+{code:04X} with a plain space or quote");
    }
    mistake
}

fn space(
    name: &str,
    definition: &Item<'_>,
    members: Option<&BTreeSet<String>>,
) -> Result<SpaceConfig, Mistake> {
    let [ordering, protocol, concurrent, placement, total] = settings(
        table(definition, &format!("the space `{name}`"))?,
        ["ordering", "protocol", "concurrent", "placement", "total"],
    )?;
    let orderings = Ordering::ALL.iter().map(|&each| (each.name(), each));
    let Some(ordering) = ordering else {
        let names = list(orderings.map(|(name, _)| name));
        let message = format!("the space `{name}` needs an `ordering`: {names}");
        return Err(Mistake::at(definition, message));
    };
    let ordering = choice(ordering, "ordering", orderings)?;
    let mut space = SpaceConfig::new(ordering);
    if let Some(protocol) = protocol {
        let what = format!("protocol for the ordering `{}`", ordering.name());
        let kinds = ordering.protocols().map(|kind| (kind.name, kind));
        space = SpaceConfig::with_protocol(choice(protocol, &what, kinds)?);
    }
    if let Some(concurrent) = concurrent {
        let rules = [Concurrent::Latest, Concurrent::Arrival].map(|rule| (rule.name(), rule));
        space.concurrent = choice(concurrent, "rule for concurrent puts", rules)?;
    }
    if let Some(total) = total {
        space.total = raised(total, ordering)?;
    }
    if let Some(concurrent) = concurrent
        && space.concurrent == Concurrent::Arrival
        && (ordering == Ordering::Total || space.total.contains(&Op::Put))
    {
        let message = "totally ordered puts are never concurrent; remove `concurrent`";
        return Err(Mistake::at(concurrent, message));
    }
    if let Some(placement) = placement {
        space.placement = holders_by_prefix(placement, members)?;
        if !space.placement.is_empty() && !space.kind().is_some_and(|kind| kind.multicast) {
            return Err(Mistake::at(placement, cannot_place(&space)));
        }
    }
    Ok(space)
}

fn raised(total: &Item<'_>, ordering: Ordering) -> Result<BTreeSet<Op>, Mistake> {
    if ordering != Ordering::Significant {
        let message = "`total` raises operations only where the ordering is `significant`";
        return Err(Mistake::at(total, message));
    }
    let operation = |item| choice(item, "operation", Op::all().map(|op| (op.name(), op)));
    let raised = array(total, "`total`")?.iter().map(operation);
    let raised = raised.collect::<Result<BTreeSet<Op>, _>>()?;
    for op in &raised {
        if let Some(partner) = op.missing_partner(&raised) {
            let (op, partner) = (op.name(), partner.name());
            let message = format!(
                "raising `{op}` without `{partner}` would let replicas diverge; \
                 add \"{partner}\" to `total`"
            );
            return Err(Mistake::at(total, message));
        }
    }
    Ok(raised)
}

fn holders_by_prefix(
    placement: &Item<'_>,
    members: Option<&BTreeSet<String>>,
) -> Result<BTreeMap<String, BTreeSet<String>>, Mistake> {
    let holder = |item: &Item<'_>| {
        let name = string(item, "a holder")?;
        match members {
            _ if !is_name(name) => Err(format!("{name:?} cannot name a node: {NAME_RULE}")),
            Some(members) if !members.contains(name) => Err(format!(
                "the placement names the unknown node `{name}`; use {}",
                list(members.iter().map(String::as_str))
            )),
            _ => Ok(name.to_owned()),
        }
        .map_err(|message| Mistake::at(item, message))
    };
    let mut by_prefix = BTreeMap::new();
    for (prefix, holders) in table(placement, "`placement`")? {
        let prefix = prefix.get_ref();
        let names = array(holders, &format!("the placement of {prefix:?}"))?;
        if names.is_empty() {
            let message = format!("the prefix {prefix:?} has no holders; name at least one node");
            return Err(Mistake::at(holders, message));
        }
        let names = names.iter().map(holder).collect::<Result<_, _>>()?;
        by_prefix.insert(prefix.to_string(), names);
    }
    Ok(by_prefix)
}

fn cannot_place(space: &SpaceConfig) -> String {
    let multicast = || PROTOCOLS.iter().filter(|kind| kind.multicast);
    let same_ordering = |kind: &&Kind| kind.ordering == space.ordering;
    let remedy = match list(multicast().filter(same_ordering).map(|kind| kind.name)) {
        names if names.is_empty() => "use a causal or total protocol that can".to_owned(),
        names => format!("set `protocol` to {names}"),
    };
    format!(
        "the protocol `{}` cannot serve a placement; {remedy}",
        space.protocol
    )
}

/// The values of these settings. The table may have no others.
fn settings<'a, 'text, const N: usize>(
    table: &'a DeTable<'text>,
    names: [&str; N],
) -> Result<[Option<&'a Item<'text>>; N], Mistake> {
    let mut values = [None; N];
    for (key, value) in table {
        let given = key.get_ref();
        let Some(index) = names.iter().position(|name| same_word(name, given)) else {
            let message = format!("unknown setting {given:?}; use {}", list(names));
            return Err(Mistake::at(key, message));
        };
        if values[index].replace(value).is_some() {
            let message = format!("`{}` is given twice, in different case", names[index]);
            return Err(Mistake::at(key, message));
        }
    }
    Ok(values)
}

fn choice<T>(
    item: &Item<'_>,
    what: &str,
    choices: impl IntoIterator<Item = (&'static str, T)>,
) -> Result<T, Mistake> {
    let given = string(item, &format!("the {what}"))?;
    let mut others = Vec::new();
    for (name, value) in choices {
        if same_word(name, given) {
            return Ok(value);
        }
        others.push(name);
    }
    let message = format!("{given:?} is not a known {what}; use {}", list(others));
    Err(Mistake::at(item, message))
}

fn same_word(word: &str, given: &str) -> bool {
    word.eq_ignore_ascii_case(given.trim())
}

fn list<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let names: Vec<String> = names.into_iter().map(|name| format!("`{name}`")).collect();
    match names.as_slice() {
        [rest @ .., last] if !rest.is_empty() => format!("{} or {last}", rest.join(", ")),
        _ => names.concat(),
    }
}

fn table<'a, 'text>(item: &'a Item<'text>, what: &str) -> Result<&'a DeTable<'text>, Mistake> {
    let table = item.get_ref().as_table();
    table.ok_or_else(|| wrong_type(item, what, "a table"))
}

fn array<'a, 'text>(item: &'a Item<'text>, what: &str) -> Result<&'a [Item<'text>], Mistake> {
    let array = item.get_ref().as_array().map(AsRef::as_ref);
    array.ok_or_else(|| wrong_type(item, what, "a list in square brackets"))
}

fn string<'a>(item: &'a Item<'_>, what: &str) -> Result<&'a str, Mistake> {
    let string = item.get_ref().as_str();
    string.ok_or_else(|| wrong_type(item, what, "a string in quotes"))
}

fn wrong_type(item: &Item<'_>, what: &str, wanted: &str) -> Mistake {
    let found = item.get_ref().type_str();
    Mistake::at(
        item,
        format!("{what} must be {wanted}, not of type {found}"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn members() -> BTreeSet<String> {
        ["a", "b"].map(String::from).into()
    }

    #[test]
    fn settings_are_read_in_any_letter_case() {
        let text = "[Spaces.Shop]\nORDERING = \"Significant\"\nTotal = [\"PUT\", \"delete\"]\n\
                    [Spaces.chat]\nordering = \"causal\"\nconcurrent = \"Arrival\"\n";
        let spaces = parse(text, None).unwrap();
        assert_eq!(spaces["Shop"].total, [Op::Put, Op::Delete].into());
        assert_eq!(spaces["chat"].protocol, "vector");
        assert_eq!(spaces["chat"].concurrent, Concurrent::Arrival);
    }

    #[test]
    fn exactly_the_multicast_protocols_take_a_placement() {
        for kind in PROTOCOLS {
            let text = format!(
                "[spaces.x]\nordering = {:?}\nprotocol = {:?}\nplacement = {{ \"eu/\" = [\"b\"] }}",
                kind.ordering.name(),
                kind.name
            );
            match parse(&text, Some(&members())) {
                Ok(spaces) => assert!(kind.multicast && spaces["x"].holders("eu/1").is_some()),
                Err(mistake) => assert!(!kind.multicast && mistake.line(&text) == 4),
            }
        }
    }

    #[test]
    fn each_mistake_names_its_line_and_its_cause() {
        let cases = [
            ("causal", "protcol = 'vector'", "\"protcol\""),
            ("causal", "protocol = 'raft'", "`vector`"),
            ("causal", "protocol = vector", "not TOML"),
            ("causal", "protocol\u{a0}= 'vector'", "U+00A0"),
            ("causal", "protocol = 3", "a string"),
            ("causal", "concurrent = 'first'", "`latest` or `arrival`"),
            ("causal", "total = ['put', 'delete']", "`significant`"),
            ("causal", "placement = { p = ['z'] }", "unknown node `z`"),
            ("causal", "placement = { p = [] }", "no holders"),
            ("causal", "placement = { p = 'a' }", "a list"),
            ("causal", "placement = { p = ['a'] }", "cannot serve"),
            ("causal", "[spaces.'a b']", "cannot name a space"),
            ("causal", "[spaces.y]", "needs an `ordering`"),
            ("causal", "[space.y]", "`spaces`"),
            ("significant", "total = ['put']", "without `delete`"),
            ("significant", "total = ['get']", "known operation"),
            ("total", "concurrent = 'arrival'", "never concurrent"),
        ];
        for (ordering, line, cause) in cases {
            let text = format!("[spaces.x]\nordering = '{ordering}'\n{line}\n");
            let mistake = parse(&text, Some(&members())).unwrap_err();
            assert!(mistake.message.contains(cause), "{line}: {mistake:?}");
            assert_eq!(mistake.line(&text), 3, "{line}");
        }
        assert!(parse("", None).unwrap_err().message.contains("no space"));
    }

    #[test]
    fn deep_nesting_is_an_error_and_not_a_crash() {
        assert!(parse(&format!("spaces = {}", "[".repeat(100_000)), None).is_err());
        assert!(parse(&format!("[spaces{}]", ".a".repeat(100_000)), None).is_err());
    }
}
