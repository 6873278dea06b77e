# A static `ordo` in an otherwise empty image.

# Any image with Rust, a C compiler and glibc 2.34 or later, which can look up names when linked
# statically. One that already has /out/ordo is not asked to compile; tests/compose.sh relies on that.
ARG BUILDER=rust:1-bookworm

FROM ${BUILDER} AS build
WORKDIR /src
COPY . .
RUN set -e; mkdir -p /out/root/data; \
    if [ ! -x /out/ordo ]; then \
        cargo rustc --release --locked --bin ordo -- -C target-feature=+crt-static -C strip=symbols; \
        cp target/release/ordo /out/ordo; \
    fi

FROM scratch
COPY --from=build /out/ordo /ordo
# A new volume takes its owner from here.
COPY --from=build --chown=65532:65532 /out/root/ /
USER 65532:65532
WORKDIR /data
ENV ORDO_DATA=/data TMPDIR=/data
EXPOSE 7001 8001
ENTRYPOINT ["/ordo"]
CMD ["--help"]
