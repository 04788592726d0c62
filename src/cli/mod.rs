mod sim;
use clap::Parser;
#[derive(clap::Parser)]
enum Cli {
    Sim(sim::Args),
}
pub fn main() -> std::process::ExitCode {
    let Cli::Sim(a) = Cli::parse();
    if let Err(e) = sim::run(&a) {
        eprintln!("{e}");
        return 1.into();
    }
    0.into()
}
