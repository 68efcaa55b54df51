//! `tightwire completions` and `tightwire manual`.

use anyhow::Result;
use clap::{Args, Command, builder::PossibleValuesParser};
use clap_complete::Shell;
use clap_mangen::Man;
use tightwire::Algorithm;

use crate::output::{Content, Output};

/// Print a script that completes commands in a shell
///
/// For bash: tightwire completions bash > ~/.local/share/bash-completion/completions/tightwire
#[derive(Args)]
pub struct Completions {
    /// The shell that is to run it
    shell: Shell,
}

impl Completions {
    pub fn run(self, program: Command) -> Result<()> {
        let (mut program, mut script) = (offering_codecs(program), Vec::new());
        clap_complete::generate(self.shell, &mut program, "tightwire", &mut script);
        print(&script)
    }
}

/// The library parses their names, so clap does not know them.
fn offering_codecs(command: Command) -> Command {
    let names = || PossibleValuesParser::new(Algorithm::ALL.iter().map(|codec| codec.name()));
    command
        .mut_args(
            |option| if option.get_id() == "codec" { option.value_parser(names()) } else { option },
        )
        .mut_subcommands(offering_codecs)
}

/// Print the manual page, in roff
///
/// To read it: tightwire manual | man -l -
#[derive(Args)]
pub struct Manual {}

impl Manual {
    pub fn run(self, program: Command) -> Result<()> {
        let (mut program, mut page) = (program.disable_help_subcommand(true), Vec::new());
        program.build();
        let man = Man::new(program.clone()).title("TIGHTWIRE");
        man.render_title(&mut page)?;
        man.render_name_section(&mut page)?;
        man.render_synopsis_section(&mut page)?;
        man.render_description_section(&mut page)?;
        man.render_options_section(&mut page)?;
        program.get_subcommands().try_for_each(|command| describe(command, &mut page))?;
        print(&page)
    }
}

/// Adds a section for `command` and for each under it, so that one page holds them all.
fn describe(command: &Command, page: &mut Vec<u8>) -> Result<()> {
    let (man, mut sections) = (Man::new(command.clone()), Vec::new());
    man.render_synopsis_section(&mut sections)?;
    man.render_description_section(&mut sections)?;
    man.render_options_section(&mut sections)?;
    let name = command.get_bin_name().unwrap_or(command.get_name());
    page.extend(format!(".SH \"{}\"\n", name.to_uppercase()).bytes());
    for line in sections.split_inclusive(|&byte| byte == b'\n') {
        page.extend(if line.starts_with(b".SH ") { b".PP\n" } else { line });
    }
    command.get_subcommands().try_for_each(|command| describe(command, page))
}

fn print(text: &[u8]) -> Result<()> {
    let mut output = Output::open(None, false, Content::MaybeText, [])?;
    output.write(text)?;
    output.commit()
}
