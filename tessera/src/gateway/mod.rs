//! `tessera gateway`.

mod user;

use std::path::PathBuf;

use serde_json::json;
use tessera_cli::{Result, console};
use tessera_gateway::{Config, Gateway};
use tessera_node::Node;

use crate::service;

/// Sign users on to applications that cannot be changed, as a reverse proxy
///
/// Users arrive by hand-off or at the gateway's own login form. Each application learns who they
/// are from headers, HTTP Basic or its own login form.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  tessera gateway --config gateway.toml --check
  tessera gateway --config gateway.toml
  tessera gateway user set alice --config gateway.toml")]
pub(crate) struct Command {
    /// The gateway's configuration
    #[arg(
        long,
        global = true,
        env = "TESSERA_GATEWAY_CONFIG",
        value_name = "FILE",
        default_value = "gateway.toml"
    )]
    config: PathBuf,
    /// Check the configuration and exit
    #[arg(long)]
    check: bool,
    /// Print the result of the check as JSON
    #[arg(long, requires = "check")]
    json: bool,
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    service: service::Options,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    #[command(subcommand)]
    User(user::Command),
}

pub(crate) fn run(command: Command) -> Result {
    let config = match Config::load(&command.config) {
        Ok(config) => config,
        Err(error) => return service::report_invalid(error.into(), command.json),
    };
    match command.action {
        _ if command.check => report(&config, command.json),
        Some(Action::User(user)) => user.run(&config),
        None => serve(config, &command.service),
    }
}

fn report(config: &Config, json: bool) -> Result {
    if json {
        let applications = config
            .applications()
            .map(|(name, url)| json!({ "name": name, "url": url }));
        return console::print_json(
            &json!({ "valid": true, "applications": Vec::from_iter(applications) }),
        );
    }
    console::print("The configuration is valid.")?;
    config
        .applications()
        .try_for_each(|(name, url)| console::print(format_args!("  {name}: {url}")))
}

fn serve(config: Config, service: &service::Options) -> Result {
    service.start_logging();
    let gateway = Gateway::open(config)?;
    let service = service.start(Node::new(
        gateway.keyring().clone(),
        gateway.store().clone(),
    ))?;
    let running = gateway.start()?;
    service.run(format!("Listening on {}", running.address()), || {
        running.stop()
    })
}
