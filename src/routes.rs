//! `ordo routes`: compares multicast trees over a network.

mod cluster;
mod input;

use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use ordo_theory::routes::Method;
use serde_json::json;

use crate::exit::Outcome;
use crate::files;
pub use input::Input;

/// Compare multicast trees over a network by cost, delay and messages
#[derive(clap::Args)]
#[command(after_help = "\
A network has a line for each link, and names a source and a group:
  source paris
  group berlin rome
  link paris berlin cost 4 delay 9ms
  link berlin rome cost 3 delay 12ms

Examples:
  ordo routes examples/europe.network --svg routes.svg
  ordo routes examples/europe.network --bound 30ms --tree cst-cd,cst-c --json
  ordo routes --endpoints http://127.0.0.1:7001,http://127.0.0.1:7002,http://127.0.0.1:7003")]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Compare only these [default: all]
    #[arg(long, value_delimiter = ',', value_parser = method_parser(), value_name = "TREE,...")]
    tree: Vec<Method>,
    /// Draw the trees side by side
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Report as JSON, with the links of each tree
    #[arg(long)]
    json: bool,
}

pub fn method_parser() -> impl TypedValueParser<Value = Method> {
    let values = Method::ALL
        .iter()
        .map(|method| PossibleValue::new(method.name()).help(method.title()));
    PossibleValuesParser::new(values).try_map(|name| {
        Method::ALL
            .iter()
            .copied()
            .find(|method| method.name() == name)
            .ok_or("no such tree")
    })
}

pub fn run(args: Args) -> Outcome {
    let network = args.input.network()?;
    let multicast = args.input.multicast(&network)?;
    let methods = if args.tree.is_empty() {
        Method::ALL
    } else {
        &args.tree
    };
    let routes: Vec<_> = methods
        .iter()
        .map(|&method| (method, multicast.route(method)))
        .collect();
    if let Some(path) = &args.svg {
        let drawing = multicast
            .to_svg(&routes)
            .map_err(|why| format!("too large to draw: {why}"))?;
        files::save(path, args.input.file.as_deref(), drawing)?;
    }
    let bound_ms = multicast.bound().as_micros() as f64 / 1000.0;
    if args.json {
        let routes = routes.iter().map(|(method, route)| match route {
            Ok(route) => json!(route),
            Err(why) => json!({"method": method, "error": why.to_string()}),
        });
        return files::print_json(&json!({
            "source": multicast.source(),
            "group": multicast.group().collect::<Vec<_>>(),
            "core": multicast.core(),
            "bound_ms": bound_ms,
            "routes": routes.collect::<Vec<_>>(),
        }));
    }
    files::print(|out| {
        writeln!(
            out,
            "From {} to {}. Bounded trees stay below {bound_ms} ms, and the core is {}.\n",
            multicast.source().escape_debug(),
            files::count(multicast.group().len(), "member"),
            multicast.core().escape_debug()
        )?;
        let rows = routes.iter().map(|(method, route)| {
            let (name, title) = (method.name().to_owned(), method.title().to_owned());
            match route {
                Ok(route) => [
                    name,
                    title,
                    route.cost.to_string(),
                    route.worst_delay_ms.to_string(),
                    route.messages.to_string(),
                    String::new(),
                ],
                Err(why) => [
                    name,
                    title,
                    "-".into(),
                    "-".into(),
                    "-".into(),
                    why.to_string(),
                ],
            }
        });
        files::table(
            out,
            ["tree", "", "cost", "worst delay (ms)", "messages", ""],
            rows,
        )
    })
}
