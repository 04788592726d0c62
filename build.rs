fn main() {
    // The scenarios are built into the binary, and the compiler alone would not notice a new one.
    println!("cargo::rerun-if-changed=assets/scenarios");
}
