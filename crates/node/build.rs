//! Links the addon for Node, and compiles the few lines of C++ that hold buffers.

fn main() {
    napi_build::setup();
    println!("cargo::rerun-if-changed=src/buffers/store.cc");
    if std::env::var_os("CARGO_CFG_UNIX").is_some() {
        // It uses only inline parts of the C++ library, so the addon need not link to one.
        let flags = ["-fno-exceptions", "-fno-rtti", "-fno-sized-deallocation"];
        cc::Build::new()
            .cpp(true)
            .std("c++17")
            .flags(flags)
            .cpp_link_stdlib(None)
            .file("src/buffers/store.cc")
            .compile("store");
    }
}
