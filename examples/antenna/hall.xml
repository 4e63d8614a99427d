<!-- A 10 x 6 x 3 m hall with a metal rack. Sionna RT loads any Mitsuba scene whose shapes have radio materials. -->
<scene version="2.1.0">
    <bsdf type="itu-radio-material" id="walls">
        <string name="type" value="concrete"/>
        <float name="thickness" value="0.2"/>
    </bsdf>
    <bsdf type="itu-radio-material" id="steel">
        <string name="type" value="metal"/>
        <float name="thickness" value="0.002"/>
    </bsdf>
    <shape type="cube" id="hall">
        <ref id="walls" name="bsdf"/>
        <transform name="to_world"><scale x="5" y="3" z="1.5"/><translate x="5" y="3" z="1.5"/></transform>
    </shape>
    <shape type="cube" id="rack">
        <ref id="steel" name="bsdf"/>
        <transform name="to_world"><scale x="0.3" y="1.8" z="1.1"/><translate x="3" y="1.9" z="1.11"/></transform>
    </shape>
</scene>
