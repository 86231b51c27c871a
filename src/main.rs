//! The `spinfill` command.

fn main() {
    spinfill::__command();
}
